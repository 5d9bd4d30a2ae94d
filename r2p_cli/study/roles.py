"""Which column of the table plays which part."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from r2p_cli.errors import InputError
from r2p_cli.tables.table import Table


@dataclass(frozen=True)
class Roles:
    outcome: str
    treatment: str | None
    cluster: str | None
    propensity: str | None  # a column of known chances of treatment
    known_propensity: float | None  # or one chance for all
    estimate_propensity: bool = False  # even if the treatment looks random

    @property
    def columns(self) -> list[str]:
        named = (self.treatment, self.outcome, self.cluster, self.propensity)
        return [name for name in named if name is not None]


@dataclass(frozen=True)
class ColumnLists:
    """As the user typed them."""

    features: Sequence[str]
    exclude: Sequence[str]
    keep: Sequence[str]
    categorical: Sequence[str]


@dataclass(frozen=True)
class Covariates:
    names: list[str]
    vouched: set[str]  # named by the user, so no guard leaves them out
    categorical: set[str]


def find_roles(
    table: Table, outcome: str, treatment: str | None, cluster: str | None, propensity: str | float
) -> Roles:
    known = None if propensity in table.columns else _as_number(propensity)
    if known is not None and not 0 < known < 1:
        raise InputError(f"--propensity must lie strictly between 0 and 1, not {propensity}.")
    is_column = known is None and propensity not in ("auto", "estimate")
    roles = Roles(
        table.find(outcome, "--outcome"),
        None if treatment is None else table.find(treatment, "--treatment"),
        None if cluster is None else table.find(cluster, "--cluster"),
        table.find(str(propensity), "--propensity") if is_column else None,
        known,
        propensity == "estimate",
    )
    for name in roles.columns:
        if roles.columns.count(name) > 1:
            raise InputError(
                f"The column {name!r} is given two parts. --treatment, --outcome, --cluster and "
                "--propensity each need a column of their own."
            )
    return roles


def find_covariates(table: Table, roles: Roles, lists: ColumnLists) -> Covariates:
    features = _find_all(table, lists.features, "--features")
    excluded = _find_all(table, lists.exclude, "--exclude")
    kept = _find_all(table, lists.keep, "--keep")
    for name in features + kept:
        if name in (roles.treatment, roles.outcome):
            part = "outcome" if name == roles.outcome else "treatment"
            raise InputError(
                f"{name!r} is the {part}, so it cannot be a covariate. "
                "Take it out of --features or --keep."
            )
        if name in excluded:
            raise InputError(f"{name!r} is in --exclude and in --features or --keep. Choose one.")
    rest = [name for name in table.columns if name not in roles.columns and name not in excluded]
    names = list(dict.fromkeys((features or rest) + kept))
    for name in names + roles.columns:
        if name == "*" or (name.startswith("^") and name.endswith("$")):
            # Polars takes such a name for a pattern, even inside a Series' own methods.
            raise InputError(f"The column name {name!r} cannot be used. Rename or --exclude it.")
    return Covariates(
        names, set(features + kept), set(_find_all(table, lists.categorical, "--categorical"))
    )


def _find_all(table: Table, given: Iterable[str], flag: str) -> list[str]:
    """Each item is a list separated by commas, unless a column has that very name."""
    names = [
        name for item in given for name in ([item] if item in table.columns else item.split(","))
    ]
    return [table.find(name, flag) for name in names if name.strip()]


def _as_number(given: str | float) -> float | None:
    try:
        return float(given)
    except ValueError:
        return None
