"""How an option is declared: `name: Annotated[type, Flag(...)] = default`.

The command line, the study file and Python all follow from that. Light to import.
"""

from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Annotated, Any, get_args, get_origin

from r2p_cli.errors import InputError

# The headings of a command's help, in their order.
TOPICS = (
    CHECKS := "Checks",
    QUESTION := "The question",
    COVARIATES := "Covariates (a list takes ranges such as age:bmi, and patterns such as 'post_*')",
    KIND := "Other kinds of outcome",
    DESIGN := "Design of the experiment",
    METHOD := "Method",
    TREE := "Size of the tree",
    OUTPUT := "Output",
    NEW_ROWS := "The new rows (default: as in the model)",
    DECISION := "Whom to treat",
    SELECTION := "Which rows and columns",
    READING := "Reading the file (all told from the file unless ambiguous)",
    RUNNING := "Running",
)


@dataclass(frozen=True)
class Between:
    least: float
    most: float
    closed: bool = False  # whether both ends are allowed

    def checked(self, flag: str, value: Any) -> float | None:
        if value is None:
            return None
        least, most = self.least, self.most
        number = float(value) if isinstance(value, Real) else float("nan")
        if not (least <= number <= most if self.closed else least < number < most):
            raise InputError(f"{flag} must be between {least} and {most}, not {value!r}.")
        return number


@dataclass(frozen=True)
class Whole:
    least: int
    most: int

    def checked(self, flag: str, value: Any) -> int | None:
        if value is None:
            return None
        if not isinstance(value, Integral) or not self.least <= int(value) <= self.most:
            raise InputError(
                f"{flag} must be a whole number from {self.least} to {self.most:,}, not {value}."
            )
        return int(value)


class OneOf:
    def __init__(self, *words: str) -> None:
        self.words = words

    def checked(self, flag: str, value: Any) -> str:
        if value not in self.words:
            raise InputError(f"{flag} must be {' or '.join(self.words)}, not {value!r}.")
        return value


@dataclass(frozen=True)
class Flag:
    topic: str
    metavar: str | None  # None for a switch, or to show the words that it allows
    help: str
    allows: Between | Whole | OneOf | None = None
    _: KW_ONLY
    short: str | None = None
    repeats: bool = False  # every use on a command line is kept, as it always is for a list


def declared(annotation: Any) -> tuple[Any, Flag | None]:
    """The plain type of a field or a parameter, and its flag if it has one."""
    kind, *notes = get_args(annotation) if get_origin(annotation) is Annotated else [annotation]
    return kind, next((note for note in notes if isinstance(note, Flag)), None)
