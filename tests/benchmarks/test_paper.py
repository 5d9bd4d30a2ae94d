import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.paper import baselines, causal_tree, runs, tables
from benchmarks.paper.__main__ import main
from benchmarks.paper.datasets import draw
from benchmarks.paper.variants import variants


@pytest.mark.parametrize(("name", "variance"), [("A", 0.25), ("B", 2.6)])
def test_the_synthetic_effects_vary_as_much_as_the_papers(name, variance):
    train, test = draw(name, 0)
    assert (len(train.arm), len(test.arm)) == (300, 1000)
    assert test.effect.var() == pytest.approx(variance, rel=0.12)


def test_ihdp_is_read_from_the_given_file_and_redrawn_for_each_run(tmp_path):
    table = np.random.default_rng(0).normal(size=(747, 30))
    table[:, 0], table[:, 4] = np.arange(747) % 2, table[:, 3] + 4
    np.savetxt(tmp_path / "ihdp.csv", table, delimiter=",")
    train, test = draw("IHDP", 0, tmp_path / "ihdp.csv")
    assert (train.covariates.shape, test.covariates.shape) == ((597, 25), (150, 25))
    assert not set(train.covariates["x1"]) & set(test.covariates["x1"])
    assert (train.effect.mean(), train.effect.std()) == pytest.approx((4, 0.141), abs=0.02)
    assert not train.covariates.equals(draw("IHDP", 1, tmp_path / "ihdp.csv")[0].covariates)


def step_trial():
    rng = np.random.default_rng(0)
    x, arm = rng.normal(size=(400, 3)).round(1), rng.integers(2, size=400)
    return x, arm, arm * 2.0 * (x[:, 1] > 0.3) + rng.normal(0, 0.2, size=400)


def test_the_split_matches_a_plain_search():
    x, arm, _ = step_trial()
    outcome = np.random.default_rng(1).normal(size=400) + arm * x[:, 2]

    def worth(rows):
        treated, control = outcome[rows & (arm == 1)], outcome[rows & (arm == 0)]
        if min(len(treated), len(control)) < 20:
            return -np.inf
        return rows.sum() * (treated.mean() - control.mean()) ** 2

    sides = [x[:, column] <= value for column in range(3) for value in np.unique(x[:, column])]
    best = max(sides, key=lambda left: worth(left) + worth(~left))
    tree = causal_tree.grow(x, arm, outcome, np.zeros(400, bool), causal_tree.adaptive, 20, 1)
    assert np.array_equal(tree.place(x) == 0, best)


@pytest.mark.parametrize("name", baselines.RECIPES)
def test_each_baseline_finds_a_plain_step(name):
    fitted = baselines.fit_baseline(name, *step_trial(), seed=0, max_depth=1)
    assert (fitted.tree.column, fitted.tree.threshold) == (1, pytest.approx(0.35))
    np.testing.assert_allclose(fitted.means, [[0, 0], [0, 2]], atol=0.1)
    assert ((fitted.half_widths > 0.4) & (fitted.half_widths < 1.3)).all()


def test_the_honest_tree_is_built_without_the_outcomes_set_aside():
    x, arm, outcome = step_trial()
    aside = np.arange(400) % 2 == 0
    first, second = (
        causal_tree.grow(x, arm, y, aside, causal_tree.honest, 10, 4).place(x)
        for y in (outcome, np.where(aside, 9 * arm * x[:, 0], outcome))
    )
    assert first.max() > 0 and np.array_equal(first, second)


def test_a_row_without_a_subgroup_is_not_covered():
    _, test = draw("A", 0)
    perfect = runs.Answer(1, np.ones(1000), test.effect, test.effect - 1, test.effect + 1)
    record = runs.score(replace(perfect, subgroup=np.where(np.arange(1000) < 30, np.nan, 1)), test)
    assert (record["coverage"], record["unplaced"]) == (pytest.approx(97), 30)


@pytest.mark.slow
def test_a_reused_fit_gives_what_a_fresh_one_does():
    train, test = draw("A", 0)
    fresh = runs.score(runs._r2p(variants("R2P", "A")[1], train, test, 0), test)
    assert fresh.items() <= runs.run_once("A", 0, ["R2P"], None)[1].items()


@pytest.mark.parametrize(
    ("method", "ours", "expected"),
    [
        ("R2P", {"v_in": 0.11, "coverage": 96}, "reproduced"),
        ("R2P", {"v_in": 0.05, "coverage": 96}, "better: V in lower"),
        ("R2P", {"v_in": 0.15, "coverage": 96}, "**not reproduced**: V in higher"),
        ("R2P", {"v_in": 0.10, "coverage": 94}, "**not reproduced**: Coverage % lower"),
        ("CT-A", {"v_in": 0.05, "coverage": 96}, "**not reproduced**: V in lower"),
    ],
)
def test_a_row_that_departs_from_the_paper_is_marked(method, ours, expected):
    assert tables.verdict(method, ours, {"v_in": 0.1, "coverage": 99}) == expected


@pytest.mark.slow
def test_the_command_writes_tables_and_a_figure(tmp_path, capsys):
    main(
        [
            *["--datasets", "B", "--methods", "R2P", "R2P-CT-H", "CCT", "--runs", "1", "--output"],
            str(tmp_path),
        ]
    )
    printed = capsys.readouterr().out
    assert printed == (tmp_path / "paper.md").read_text(encoding="utf-8")
    assert all(f"## {title}" in printed for title in [*tables.TABLES, "Prunings"])
    assert (tmp_path / "paper-boxes.png").stat().st_size > 0
    records = {each["method"]: each for each in json.loads((tmp_path / "paper.json").read_text())}
    assert records["R2P"]["width"] < records["R2P-CT-H"]["width"] / 3
    assert records["R2P"]["coverage"] >= 95
    assert records["R2P, depth 2"]["subgroups"] <= 4


def test_ihdp_without_its_file_names_the_flag(capsys):
    with pytest.raises(SystemExit):
        main(["--datasets", "IHDP"])
    assert "Pass --ihdp" in capsys.readouterr().err


@pytest.mark.parametrize(("name", "treated"), [("CPP", 0.35), ("CPP-18", 0.18)])
def test_cpp_has_the_stated_share_treated(name, treated):
    pytest.importorskip("causallib")
    train, test = draw(name, 0)
    assert (train.covariates.shape, len(test.arm)) == ((500, 58), 300)
    assert np.concatenate([train.arm, test.arm]).mean() == pytest.approx(treated, abs=0.04)
