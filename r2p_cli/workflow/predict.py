"""Give each row its subgroup and its effects, batch by batch."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import polars as pl

from r2p_cli.arrays import Floats, Ints
from r2p_cli.diagnostics.covariate_shift import CovariateShift
from r2p_cli.errors import InputError, Notice
from r2p_cli.estimators.base import Predictor
from r2p_cli.estimators.effects_only import effects_only
from r2p_cli.inference.decisions.best_arm import clear_best_arms
from r2p_cli.inference.decisions.policy import decide
from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.model.labels import is_number
from r2p_cli.model.records import Column, FittedModel
from r2p_cli.model.rules import columns_of
from r2p_cli.study.encoding import encode
from r2p_cli.study.matching import UNMATCHED, match
from r2p_cli.study.passes.batches import batch_rows
from r2p_cli.tables.options import ColumnKind
from r2p_cli.tables.output.folders import part_extension, write_parts
from r2p_cli.tables.output.formulas import inert
from r2p_cli.tables.output.writing import keeps_types, write_batches
from r2p_cli.tables.table import Table
from r2p_cli.workflow.decisions.plans import Planner
from r2p_cli.workflow.selection import about_new_rows, recalling_join

ADDED = ("subgroup", "subgroup_effect", "effect", "effect_low", "effect_high")


class Prediction:
    """A model, applied to one table's columns. It holds no rows, so it can be sent to a worker."""

    def __init__(
        self,
        model: FittedModel,
        predictor: Predictor | None,
        table: Table,
        terms: Terms | None = None,
        rules_only: bool = False,
    ) -> None:
        rules_only = rules_only or not model.estimand.design.compares_means
        predictor, self._rules_only = None if rules_only else predictor, rules_only
        several, policy = len(model.labels) > 2, terms and decide(model, terms)
        self._planner = Planner(model.labels, policy) if policy else None
        self._suffixes = [f"_{label}" for label in model.labels[1:]] if several else [""]
        self._best = clear_best_arms(model, terms) if several else []
        self.model, self.predictor = model, predictor and effects_only(predictor)
        self.rules = model.rules
        rule_columns = set(columns_of(self.rules))
        self._needed = [c for c in model.columns if predictor or c.name in rule_columns]
        with recalling_join(table, model):
            self._columns = find_columns(table, self._needed)
        self.wanted: dict[str, ColumnKind | None] = {n: c.kind for n, c in self._columns.items()}
        by_arm = [name + suffix for suffix in self._suffixes for name in ADDED[1:]]
        choices = ["best_arm"] * several + ["plan"] * bool(policy)
        self._renamed = _free_names(table.columns, [*ADDED, *by_arm, *choices])

    def collect(self, table: Table) -> tuple[pl.DataFrame, list[Notice]]:
        shift = self._watcher()
        return pl.concat(self._batches(table, True, shift)), self._notices(table, shift)

    def write(self, table: Table, output: str) -> list[Notice]:
        """With workers, `output` is a folder of parts."""
        if table.tasks is None:
            return self._notices(table, self._write(table, output))
        table.survey(self.wanted, keeps_types("part" + part_extension(output)))
        return self._notices(table, write_parts(table, self._write, output))

    def _write(self, table: Table, output: str) -> CovariateShift:
        shift = self._watcher()
        # A reader that leaves early, as `head` does, still gets the warnings on what it read.
        with suppress(BrokenPipeError):
            write_batches(self._batches(table, keeps_types(output), shift), output)
        return shift

    def _watcher(self) -> CovariateShift:
        return CovariateShift(self._needed, self.rules)

    def _batches(
        self, table: Table, typed_original: bool, shift: CovariateShift
    ) -> Iterator[pl.DataFrame]:
        rows, start = batch_rows(len(table.columns)), table.piece.first_row
        for original, typed in table.batches_with_original(self.wanted, rows, typed_original):
            added = self.added(typed, shift, start)
            added = added if typed_original else self._for_spreadsheets(added)
            yield original.rename(self._renamed).hstack(added)
            start += len(original)

    def _for_spreadsheets(self, added: pl.DataFrame) -> pl.DataFrame:
        """The only text that is added names arms. A number such as -1 is no formula."""
        guarded = {arm: inert(arm) for arm in self.model.labels if not is_number(arm)}
        changed = {arm: text for arm, text in guarded.items() if text != arm}
        return added.with_columns(pl.col(pl.String).replace(changed)) if changed else added

    def added(
        self, typed: pl.DataFrame, shift: CovariateShift | None = None, start: int = 0
    ) -> pl.DataFrame:
        """The new columns, empty for a row that fits no rule: nothing was measured on its like."""
        typed = typed.rename({name: column.name for name, column in self._columns.items()})
        leaf, model = match(typed, self.rules), self.model
        if shift:
            shift.add(typed, leaf)
        effects, subgroups = self._effects(typed), model.subgroups
        margins = [s.individual.half_width if s.individual else np.nan for s in subgroups]
        empty = pl.repeat(None, len(typed), dtype=pl.Float64, eager=True)
        columns = {"subgroup": _by_leaf([s.id for s in subgroups], leaf, pl.Int64())}
        columns |= dict.fromkeys(ADDED[1:], empty)
        for at, suffix in enumerate(self._suffixes):
            averages = [s.effect.by_arm(model.labels)[at].estimate for s in subgroups]
            values = [_by_leaf(averages, leaf, pl.Float64())]
            values += [empty] * 3 if effects is None else _interval(effects[:, at], margins, leaf)
            columns |= {name + suffix: own for name, own in zip(ADDED[1:], values, strict=True)}
        if self._best:
            columns["best_arm"] = _by_leaf(self._best, leaf, pl.String())
        if self._planner:
            columns["plan"] = self._planner(leaf, effects, start)
        return pl.DataFrame(columns)

    def _effects(self, typed: pl.DataFrame) -> Floats | None:
        if self.predictor is None or not self.model.estimand.has_row_effects or not len(typed):
            return None
        predicted = self.predictor.predict(encode(typed, self.model.columns))
        return predicted[:, 1:] - predicted[:, :1] if self.model.treatment else predicted

    def _notices(self, table: Table, shift: CovariateShift) -> list[Notice]:
        notices = [*table.notices, *about_new_rows(table, self.model)]
        if self.predictor is None and not self._rules_only:
            falls_back = ", and plan follows the rules" * bool(self._planner)
            consequence = f"effect and its interval are empty{falls_back}"
            notices.append(missing_estimator(self.model, consequence))
        if self._renamed:
            moves = ", ".join(f"{old!r} is now {new!r}" for old, new in self._renamed.items())
            notices.append(Notice("renamed_columns", f"To make way for r2p's columns, {moves}."))
        if len(self.rules) > 1 and not self.model.heterogeneity.confirmed:
            message = "These subgroups were not confirmed: their differences may be chance."
            notices.append(Notice("exploratory_subgroups", message))
        elif ids := ", ".join(map(str, self.model.untested)):
            message = f"Subgroups {ids} were not confirmed: their last splits may be chance."
            notices.append(Notice("exploratory_subgroups", message))
        if self.model.rows.outside_overlap and not self.model.blocks:
            message = "The effects hold only for rows that could have had any arm: see the report."
            notices.append(Notice("poor_overlap", message))
        if self._planner and any(each.grave for each in self.model.warnings):
            message = "The fit has a grave warning, so the plan may be wrong: see the report."
            notices.append(Notice("plan_in_doubt", message))
        return notices + shift.notices()


def find_columns(table: Table, columns: list[Column]) -> dict[str, Column]:
    """The model's columns, by their names in this table."""
    found, absent, first_error = {}, [], None
    for column in columns:
        try:
            name = table.find(column.name, "The model's covariate")
        except InputError as error:
            absent.append(column.name)
            first_error = first_error or error
            continue
        if name in found:
            absent.append(column.name)
        found[name] = column
        table.expect(name, column.levels or ())
    if len(absent) == 1 and first_error:
        raise InputError(f"{first_error} Add it, or fit again without it.")
    if absent:
        raise InputError(
            f"{table.name} lacks columns that the model needs: {', '.join(map(repr, absent))}. "
            "Add them, or fit again without them."
        )
    return found


def missing_estimator(model: FittedModel, consequence: str) -> Notice:
    name = model.estimator.file
    if model.estimator.pickled:
        return Notice(
            "estimator_not_loaded",
            f"The custom estimator was not loaded, so {consequence}. It is a pickle, which can "
            f"run any code: if you trust it, keep {name} beside the model and pass --allow-pickle.",
        )
    return Notice(
        "estimator_not_loaded",
        f"The estimator file {name} is not beside the model, so {consequence}. Keep the two "
        "files together; a model that went through a pipe has only its rules.",
    )


def _by_leaf(values: Sequence[object], leaf: Ints, dtype: pl.DataType) -> pl.Series:
    """An unmatched row's leaf is -1, which picks the null."""
    return pl.Series([*values, None], dtype=dtype).gather(leaf)


def _interval(effect: Floats, margins: list[float], leaf: Ints) -> list[pl.Series]:
    effect, margin = np.where(leaf == UNMATCHED, np.nan, effect), np.array(margins)[leaf]
    return [
        pl.Series(each, nan_to_null=True) for each in (effect, effect - margin, effect + margin)
    ]


def _free_names(columns: list[str], ours: list[str]) -> dict[str, str]:
    """New names for input columns that are called like ours. Nothing is overwritten."""
    renamed = {}
    for name in (name for name in columns if name in ours):
        free = f"{name}_input"
        while free in columns:
            free += "_input"
        renamed[name] = free
    return renamed
