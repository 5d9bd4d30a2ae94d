"""Find the columns that the user named, for the roles and as covariates."""

import re
from collections.abc import Iterable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import product
from typing import Any

from r2p_cli.errors import InputError, named
from r2p_cli.options import FitOptions
from r2p_cli.roles import Roles
from r2p_cli.study_file import UNSURE, StudyPlan
from r2p_cli.tables.table import Table


@dataclass(frozen=True)
class Covariates:
    names: list[str]  # those to adjust for and never split on come last
    vouched: set[str]  # named by the user, so no guard leaves them out
    categorical: set[str]
    adjust: set[str]
    confirmed: set[str]  # as ordinary covariates, by --keep or --adjust
    before: set[str]  # by the study file's marks
    after: set[str]  # likewise, or as other outcomes: no check asks about these
    excluded: set[str]  # those too
    by: set[str]
    unused: set[str]  # by the study file: no covariates, but an id among them is still checked


def find_roles(
    table: Table, propensity: str | float, block: Sequence[str] = (), **parts: str | None
) -> Roles:
    """`parts` are the columns that the user gave each part."""
    known = None if propensity in table.columns else _as_number(propensity)
    if known is not None and not 0 < known < 1:
        raise InputError(f"--propensity must lie strictly between 0 and 1, not {propensity}.")
    if known is None and propensity not in ("auto", "estimate"):
        parts |= {"propensity": str(propensity)}
    factors = _factors(table, listed := parts.get("treatment"))
    found: dict[str, Any] = {
        part: str(listed) if factors and part == "treatment" else table.find(name, f"--{part}")
        for part, name in parts.items()
        if name is not None
    }
    if found.get("cluster") == found.get("unit"):  # a panel's units are clusters anyway
        found.pop("cluster", None)
    strata = tuple(dict.fromkeys(_listed(table, block, "--block")))
    given = [*found.items(), *product(["treatment"], factors), *product(["block"], strata)]
    for _, name in given:
        if len(flags := [f"--{part}" for part, own in given if own == name]) > 1:
            raise InputError(
                f"The column {name!r} is given two parts. {' and '.join(flags)} each need a "
                "column of their own."
            )
    return Roles(
        **found,
        block=",".join(strata) or None,
        factors=factors,
        strata=strata,
        known_propensity=known,
        estimate_propensity=propensity == "estimate",
    )


def _factors(table: Table, treatment: str | None) -> tuple[str, ...]:
    if treatment is None or len(split_list(table, [treatment])) < 2:
        return ()
    return tuple(names) if len(names := _listed(table, [treatment], "--treatment")) > 1 else ()


def _listed(table: Table, given: Sequence[str], flag: str) -> list[str]:
    """A column's own name wins over a list."""
    names = []
    for item in given:
        try:
            names.append(table.find(item, flag))
        except InputError:
            names += [table.find(name, flag) for name in split_list(table, [item])]
    return names


def find_covariates(table: Table, roles: Roles, lists: FitOptions) -> Covariates:
    def find(given: Iterable[str], flag: str, skipped: Sequence[str] = ()) -> list[str]:
        return find_all(table, given, flag, [*roles.columns, *skipped])

    said = _marks(table, lists.study, not lists.features) if lists.study else {}
    later, also = (
        [name for name, mark in said.items() if mark == "after"],
        find(lists.also, "--also"),
    )
    after = later + also + find(lists.dropped_outcomes, "--outcome")
    excluded = after + find(lists.exclude, "--exclude")
    features, kept, adjust = (
        find(getattr(lists, name), f"--{name}", excluded) for name in ("features", "keep", "adjust")
    )
    by = list(find_by(table, lists.by, roles))
    used = {"features": features, "keep": kept, "adjust": adjust, "by": by, "block": roles.strata}
    for flag, name in ((own, n) for own, listed in used.items() for n in listed if n in later):
        raise InputError(
            f'The study file marks {name!r} "after", but {flag} names it, which is for columns '
            f"from before the treatment. Correct the mark, or take it out of {flag}."
        )
    for name in features + kept + adjust:
        if name in roles.compared:
            part = roles.parts[name]
            raise InputError(
                f"{name!r} is the {part}, so it cannot be a covariate. "
                "Take it out of --features, --keep or --adjust."
            )
        if name in excluded:
            flag = "--also" if name in also else "--exclude"
            raise InputError(
                f"{name!r} is in {flag} and in --features, --keep or --adjust. Choose one."
            )
    rest = [name for name in table.columns if name not in roles.columns and name not in excluded]
    unused: list[str] = []
    if lists.study and said and not features:
        _check_answered(lists.study, said, rest := [n for n in rest if n not in kept + adjust])
        features, unused = ([n for n in rest if said[n] == mark] for mark in ("before", "unused"))
        rest = []
    names = list(dict.fromkeys((features or rest) + kept + adjust + unused))
    if lists.is_built_in:  # so that the order of the file's columns changes no figure
        names.sort(key=_natural)
    vouched = set(features + kept + adjust)
    for name in filter(is_pattern, [*vouched, *roles.columns]):
        raise InputError(f"The column name {name!r} cannot be used. Rename it.")
    return Covariates(
        names=sorted(names, key=adjust.__contains__),
        vouched=vouched,
        categorical=set(find(lists.categorical, "--categorical")),
        adjust=set(adjust),
        confirmed=set(kept + adjust),
        before={name for name in vouched if said.get(name) == "before"},
        after=set(after),
        excluded=set(excluded),
        by=set(by),
        unused=set(unused),
    )


def find_by(table: Table, given: Sequence[str], roles: Roles) -> dict[str, list[str]]:
    """Each column with the cuts that the user gave it, as in `age=50:65`."""
    found: dict[str, list[str]] = {}
    for item in split_list(table, given):
        name, _, cuts = (item, "", "") if item in table.columns else item.partition("=")
        for column in find_all(table, [name], "--by", roles.columns):
            if column in roles.compared:
                raise InputError(f"--by needs a column from before the treatment, not {column!r}.")
            found[column] = cuts.split(":") if cuts else []
    return found


def is_pattern(name: str) -> bool:
    """Polars takes such a name for a pattern, even inside a Series' own methods."""
    return name == "*" or (name.startswith("^") and name.endswith("$"))


def _marks(table: Table, plan: StudyPlan, are_needed: bool) -> dict[str, str]:
    """Beside --features, the table need not have every column that the file lists."""
    marks = {}
    for name, mark in plan.columns.items():
        with nullcontext() if are_needed else suppress(InputError):
            marks[table.find(name, f"{plan.name}, [columns]")] = mark
    return marks


def _check_answered(plan: StudyPlan, said: dict[str, str], undecided: list[str]) -> None:
    if unsure := [name for name in undecided if said.get(name, UNSURE) == UNSURE]:
        raise InputError(
            f"{plan.name} leaves a question open: when was {named(unsure)} measured? Under "
            '[columns], mark each "before" if it was fixed before the treatment, or else "after".'
        )


def _natural(name: str) -> tuple[list[str], str]:
    """x2 comes before x10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)], name


def split_list(table: Table, given: Iterable[str]) -> list[str]:
    """Each item is a list separated by commas, unless a column has that very name."""
    items = (
        each for item in given for each in ([item] if item in table.columns else item.split(","))
    )
    return [item for item in items if item.strip()]


def find_all(table: Table, given: Iterable[str], flag: str, skipped: Sequence[str]) -> list[str]:
    """A range or a pattern passes over the `skipped` columns. A name always wins over both."""
    names = []
    for item in split_list(table, given):
        try:
            names.append(table.find(item, flag))
        except InputError:
            if not set(item) & set(":*?"):
                raise
            names += [name for name in _expanded(table, item.strip(), flag) if name not in skipped]
    return names


def _expanded(table: Table, item: str, flag: str) -> list[str]:
    if set(item) & set("*?"):
        pattern = item.casefold().replace("[", "[[]")
        if not (names := [name for name in table.columns if fnmatchcase(name.casefold(), pattern)]):
            raise InputError(f"{flag}: no column of {table.name} matches {item!r}.")
        return names
    first, last = (table.columns.index(table.find(end, flag)) for end in item.split(":", 1))
    if first > last:
        raise InputError(f"{flag}: the range {item!r} runs backwards. Swap its ends.")
    return table.columns[first : last + 1]


def _as_number(given: str | float) -> float | None:
    try:
        return float(given)
    except ValueError:
        return None
