"""Give each row its subgroup and its effects, batch by batch."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from r2p_cli.arrays import Ints
from r2p_cli.errors import InputError, Notice
from r2p_cli.estimators.base import Predictor, contrast
from r2p_cli.model.document import Document
from r2p_cli.study.encoding import Column, encode
from r2p_cli.study.matching import UNMATCHED, match
from r2p_cli.study.units import batch_rows
from r2p_cli.tables.options import Kind
from r2p_cli.tables.table import Table

ADDED = ("subgroup", "subgroup_effect", "effect", "effect_low", "effect_high")


class Prediction:
    """One run over a table. `notices` is complete once the batches have been read."""

    def __init__(self, document: Document, predictor: Predictor | None, table: Table) -> None:
        self.document, self.predictor, self.table = document, predictor, table
        self.rules = [subgroup["conditions"] for subgroup in document["subgroups"]]
        self.rule_columns = {condition["column"] for rule in self.rules for condition in rule}
        needed = [c for c in document["columns"] if predictor or c["name"] in self.rule_columns]
        self.columns = find_columns(table, needed)
        self._renamed: dict[str, str] = {}
        self._unmatched = 0
        self._uncovered: set[str] = set()

    def batches(self, typed_original: bool = False) -> Iterator[pl.DataFrame]:
        wanted: dict[str, Kind | None] = {name: c["kind"] for name, c in self.columns.items()}
        rows = batch_rows(len(self.table.columns))
        for original, typed in self.table.batches_with_original(wanted, rows, typed_original):
            self._renamed = _free_names(original.columns)
            yield original.rename(self._renamed).hstack(self.added(typed))

    def added(self, typed: pl.DataFrame) -> pl.DataFrame:
        """The new columns, empty for a row that fits no rule: nothing was measured on its like."""
        typed = typed.rename({name: column["name"] for name, column in self.columns.items()})
        leaf, subgroups = match(typed, self.rules), self.document["subgroups"]
        self._count_unmatched(typed, leaf)
        effects = np.array([each["effect"]["estimate"] for each in subgroups] + [np.nan])[leaf]
        reach = np.array([each["individual"]["half_width"] for each in subgroups] + [np.nan])[leaf]
        estimate = np.full(len(typed), np.nan)
        if self.predictor is not None and len(typed):
            estimate = contrast(self.predictor.predict(encode(typed, self.document["columns"])))
        estimate = np.where(leaf == UNMATCHED, np.nan, estimate)
        ids = np.where(leaf == UNMATCHED, np.nan, leaf + 1.0)
        values = (ids, effects, estimate, estimate - reach, estimate + reach)
        frame = pl.DataFrame(dict(zip(ADDED, values, strict=True)), nan_to_null=True)
        return frame.cast({"subgroup": pl.Int64})

    @property
    def notices(self) -> list[Notice]:
        notices = self.table.notices
        if self.predictor is None:
            notices.append(missing_estimator(self.document, "effect and its interval are empty"))
        if self._renamed:
            moves = ", ".join(f"{old!r} is now {new!r}" for old, new in self._renamed.items())
            notices.append(Notice("renamed_columns", f"To make way for r2p's columns, {moves}."))
        if self._unmatched:
            notices.append(unmatched_notice(self._unmatched, sorted(self._uncovered)))
        return notices

    def _count_unmatched(self, typed: pl.DataFrame, leaf: Ints) -> None:
        if not (leaf == UNMATCHED).any():
            return
        strays = typed.filter(leaf == UNMATCHED)
        self._unmatched += len(strays)
        for name in self.rule_columns:
            on_column = [[c for c in rule if c["column"] == name] for rule in self.rules]
            if (match(strays, [rule for rule in on_column if rule]) == UNMATCHED).any():
                self._uncovered.add(name)


def find_columns(table: Table, columns: list[Column]) -> dict[str, Column]:
    """The model's columns, by their names in this table."""
    found, absent, first_error = {}, [], None
    for column in columns:
        try:
            name = table.find(column["name"], "The model's covariate")
        except InputError as error:
            absent.append(column["name"])
            first_error = first_error or error
            continue
        if name in found:
            absent.append(column["name"])
        found[name] = column
    if len(absent) == 1 and first_error:
        raise first_error
    if absent:
        raise InputError(
            f"{table.name} lacks columns that the model needs: {', '.join(map(repr, absent))}. "
            "Add them, or fit again without them."
        )
    return found


def missing_estimator(document: Document, consequence: str) -> Notice:
    name = document["estimator"]["file"]
    if document["estimator"]["pickled"]:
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


def unmatched_notice(rows: int, columns: list[str]) -> Notice:
    where = f" in {', '.join(map(repr, columns))}" if columns else ""
    return Notice(
        "unmatched_rows",
        f"{rows:,} {'row fits' if rows == 1 else 'rows fit'} no rule and got no subgroup, because "
        f"of a gap or a value{where} that the experiment never had.",
    )


def _free_names(columns: list[str]) -> dict[str, str]:
    """New names for input columns that are called like ours. Nothing is overwritten."""
    renamed = {}
    for name in (name for name in columns if name in ADDED):
        free = f"{name}_input"
        while free in columns:
            free += "_input"
        renamed[name] = free
    return renamed
