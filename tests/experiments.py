"""Small simulated experiments, and plain readings of what r2p says about them."""

import operator
import re
import warnings
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import r2p_cli


def mixed_trial(rows=2400, seed=0, flip=False):
    """The effect is 0 below age 50 (or with no age), and above it 2, or 5 in the north and east."""
    rng = np.random.default_rng(seed)
    age = rng.integers(20, 80, rows).astype(float)
    age[rng.random(rows) < 0.08] = np.nan
    region = rng.choice(["north", "east", "south", "west"], rows)
    dose, t = rng.normal(size=rows).round(3), rng.integers(2, size=rows)
    effect = (age >= 50) * np.where(np.isin(region, ["north", "east"]), -5 if flip else 5, 2)
    return pl.DataFrame(
        {
            "age": pl.Series(age, nan_to_null=True),
            "region": region,
            "dose": dose,
            "member": rng.random(rows) < 0.4,
            "joined": [date(2023, 1, 1) + timedelta(int(d)) for d in rng.integers(0, 700, rows)],
            "t": t,
            "y": (dose + effect * t + rng.normal(size=rows)).round(4),
        }
    )


def with_effect(columns, effect, seed=0, noise=0.3):
    rng = np.random.default_rng([seed, 99])
    t = rng.integers(2, size=len(effect))
    y = t * np.asarray(effect, float) + rng.normal(0, noise, len(t))
    return pl.DataFrame(columns).with_columns(t=t, y=y)


def fit(frame, treatment="t", outcome="y", **options):
    """On one thread, with the warnings left in the document."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return r2p_cli.fit(frame, treatment, outcome, **{"threads": 1, **options})


def rules(model):
    return [subgroup["rule"] for subgroup in model.to_dict()["subgroups"]]


def warnings_of(model):
    return {warning["code"]: warning["message"] for warning in model.to_dict()["warnings"]}


def reads_true(rule, row):
    """Apply a printed rule as a person would, knowing nothing of its conditions."""
    return rule == "all rows" or all(_clause(part.strip("()"), row) for part in rule.split(" and "))


def _clause(text, row):
    if found := re.fullmatch(r"(\w+) is (not )?missing", text):
        return (row[found[1]] is None) != bool(found[2])
    words = text.removesuffix(" or missing").split(" ")
    value = row[words[2] if words[1] == "<=" else words[0]]
    if value is None:
        return text.endswith(" or missing")
    if found := re.search(r" (not )?in \{(.*)\}", text):
        return (value in found[2].split(", ")) != bool(found[1])
    if words[1] == "<=":
        return _like(value, words[0]) <= value < _like(value, words[4])
    compare = {"<": operator.lt, ">=": operator.ge, "=": operator.eq, "!=": operator.ne}[words[1]]
    return compare(value, _like(value, words[2]))


def _like(value, word):
    if isinstance(value, bool):
        return word == "true"
    if isinstance(value, date):
        return date.fromisoformat(word)
    return word if isinstance(value, str) else float(word)


def assert_alike(first, second, rel):
    """Two documents, but for the rounding of their numbers."""
    if isinstance(first, dict):
        assert first.keys() == second.keys()
        first, second = (
            [each[key] for key in first if key != "checksum"] for each in (first, second)
        )
    if isinstance(first, list):
        for pair in zip(first, second, strict=True):
            assert_alike(*pair, rel)
    else:
        assert first == (pytest.approx(second, rel=rel) if isinstance(first, float) else second)


def grave(model):
    return [warning["code"] for warning in model.to_dict()["warnings"] if warning["grave"]]


def answers(model):
    """The lines that the model's warnings offer, by their premises."""
    questions = model.to_dict()["questions"]
    return {each["premise"]: each for question in questions for each in question["answers"]}


def mended(model, frame, premise=""):
    """Run the one line whose premise has these words."""
    (line,) = {each["command"] for text, each in answers(model).items() if premise in text}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return eval(line, {"r2p_cli": r2p_cli, "frame": frame})


def covers(effect, truth, errors=3):
    """Within so many standard errors."""
    return abs(effect["estimate"] - truth) <= errors * effect["std_error"]
