"""New rows that are unlike the rows a model was fitted on."""

from collections import Counter
from collections.abc import Sequence

import polars as pl

from r2p_cli.arrays import Ints
from r2p_cli.diagnostics.values import EXAMPLES, look_alikes, name_look_alikes
from r2p_cli.errors import Notice
from r2p_cli.model.records import Column
from r2p_cli.model.rules import Rules, columns_of
from r2p_cli.study.encoding import count_familiar
from r2p_cli.study.labels import label, listing
from r2p_cli.study.matching import UNMATCHED, match

ROWS_TO_JUDGE = 10  # fewer can all be unusual by chance


class CovariateShift:
    """Watches batches go by, then says what was new in them."""

    def __init__(self, columns: Sequence[Column], rules: Rules) -> None:
        self.columns, self.rules = columns, rules
        self.rows = self.unmatched = 0
        self._familiar: Counter[str] = Counter()
        self._uncovered: dict[str, set[str]] = {}
        self._alike: dict[str, set[tuple[str, str]]] = {}

    def add(self, batch: pl.DataFrame, leaf: Ints) -> None:
        self.rows += len(batch)
        for column in self.columns:
            series = batch[column.name]
            self._familiar[column.name] += (familiar := count_familiar(series, column))
            if column.levels and familiar < series.count():
                new = series.filter(~series.is_in(column.levels)).unique()
                self._note_alike(column.name, look_alikes(new, pl.Series(column.levels)))
        if not (leaf == UNMATCHED).any():
            return
        unplaced = batch.filter(leaf == UNMATCHED)
        self.unmatched += len(unplaced)
        for name in columns_of(self.rules):
            on_column = [[c for c in rule if c.column == name] for rule in self.rules]
            outside = match(unplaced, [rule for rule in on_column if rule]) == UNMATCHED
            for value in unplaced[name].filter(outside).unique().sort().head(EXAMPLES):
                self._uncovered.setdefault(name, set()).add("" if value is None else label(value))

    def __add__(self, other: "CovariateShift") -> "CovariateShift":
        both = CovariateShift(self.columns, self.rules)
        both.rows, both.unmatched = self.rows + other.rows, self.unmatched + other.unmatched
        both._familiar = self._familiar + other._familiar
        for name, values in (*self._uncovered.items(), *other._uncovered.items()):
            both._uncovered.setdefault(name, set()).update(values)
        for name, pairs in (*self._alike.items(), *other._alike.items()):
            both._note_alike(name, pairs)
        return both

    def _note_alike(self, name: str, pairs: set[tuple[str, str]]) -> None:
        self._alike[name] = set(sorted(self._alike.get(name, set()) | pairs)[: EXAMPLES + 1])

    def notices(self) -> list[Notice]:
        # Under half as many familiar values as in the fit, less a margin for sparse columns.
        changed = [
            column.name
            for column in self.columns
            if self.rows >= ROWS_TO_JUDGE
            and self._familiar[column.name] / self.rows < column.familiar_share / 2 - 0.1
            and column.name not in self._uncovered
        ]
        message = (
            f"Most values of {listing(changed)} are empty, new or out of the range that the model "
            "was fitted on. Check their units and spelling: effects and intervals may not hold."
        )
        notices = [Notice("unfamiliar_values", message)] if changed else []
        if examples := name_look_alikes(self._alike):
            message = (
                f"Values that look like the model's categories were taken for new ones: {examples}."
                " If they mean the same, spell them as the model does."
            )
            notices.append(Notice("similar_categories", message))
        return notices + ([self._unmatched_notice()] if self.unmatched else [])

    def _unmatched_notice(self) -> Notice:
        causes = []
        for name, values in sorted(self._uncovered.items()):
            found = ["empty cells" if "" in values else "", listing(values - {""}, EXAMPLES)]
            causes.append(f"{name!r} has {' and '.join(filter(None, found))}")
        return Notice(
            "unmatched_rows",
            f"{self.unmatched:,} {'row fits' if self.unmatched == 1 else 'rows fit'} no rule and "
            f"got no subgroup: {'; '.join(causes) or 'they have values'}, which the experiment "
            "never had. Fill in or recode them as in the rules.",
        )
