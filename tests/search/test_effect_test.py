"""The test on all rows and the correction for its search, on scores of known truth."""

import numpy as np
import pytest

from r2p_cli.inference import selection
from r2p_cli.inference.contrasts import against_control
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.sums import Sums
from r2p_cli.model.records import Settings
from r2p_cli.search import bootstrap
from r2p_cli.search.effect_test import HomogeneityTest
from r2p_cli.search.grower import TopDown
from r2p_cli.search.in_memory import Values

SETTINGS = Settings(0.05, "auto", None, None, 0.002, 0, 4, 8, 10, 0)


def trial(seed, effect, rows=300, noise=None, cluster_size=0, share=0.5):
    rng = np.random.default_rng(seed)
    x, arm = rng.normal(size=(rows, 4)), 1 * (rng.random(rows) < share)
    x[:, 3] = np.where(rng.random(rows) < 0.1, np.nan, rng.integers(5, size=rows))
    error, cluster = noise(x, arm, rng) if noise else rng.normal(size=rows), None
    if cluster_size:
        cluster = np.arange(rows) // cluster_size
        arm, error, x[:, 1] = cluster % 2, error + rng.normal(size=rows)[cluster], x[cluster, 1]
    scores = Scores(np.zeros((rows, 2)), (arm * effect(x) + error)[:, None], arm, None, cluster)
    return x, HomogeneityTest(Values(x, (0, 0, 0, 6)).searched(scores, rng), against_control(2))


def grown(x, test):
    return TopDown(test, SETTINGS).grow(test.at_root(0.05))


def columns_used(tree):
    return [node.split.column for node in tree.walk() if node.split]


NULLS = {
    "plain": {},
    "uneven noise": {"noise": lambda x, arm, rng: rng.normal(0, np.where(x[:, 0] > 0, 3, 0.5))},
    "skew": {"noise": lambda x, arm, rng: rng.lognormal(size=len(x)), "share": 0.15},
    "clusters": {"cluster_size": 10},
}


@pytest.mark.slow
@pytest.mark.parametrize("design", NULLS)
def test_it_holds_its_level(design):
    tests = (trial(seed, lambda x: 1.0, **NULLS[design])[1] for seed in range(300))
    rate = np.mean([test.at_root(0.05).p_value <= 0.05 for test in tests])
    assert 0.01 <= rate <= 0.075  # 0.05, and two standard errors


@pytest.mark.parametrize(
    ("effect", "used"),
    [
        (lambda x: 2 * (x[:, 1] > 0.5), {1}),
        (lambda x: 2 * np.isin(x[:, 3], [1, 4]), {3}),
        (lambda x: 2 * np.isnan(x[:, 3]), {3}),
        (lambda x: np.sign(x[:, 0] * x[:, 2]), {0, 2}),
    ],
)
def test_it_finds_steps_categories_gaps_and_interactions(effect, used):
    assert set(columns_used(grown(*trial(1, effect, 1200)))) == used


@pytest.mark.slow
def test_a_real_split_seldom_brings_a_false_one():
    trees = [grown(*trial(seed, lambda x: 3 * (x[:, 0] > 0))) for seed in range(100)]
    assert all(columns_used(tree)[0] == 0 for tree in trees)
    assert sum(len(tree.leaves()) > 2 for tree in trees) <= 9


def test_modifiers_are_ranked_and_corrected():
    evidence, p_values = trial(0, lambda x: x[:, 2] + (x[:, 0] > 0), 1500)[1].modifiers()
    assert np.argsort(-evidence)[:2].tolist() == [2, 0]
    assert (p_values <= 0.05).tolist() == [True, False, True, False]


def test_the_bootstrap_matches_a_plain_loop():
    rng = np.random.default_rng(0)
    drawn, terms = bootstrap.Multipliers(50, rng), rng.normal(size=(3, 50))
    plain = [
        [sum(line * signs) / np.sqrt(sum(line**2)) for signs in drawn.signs.T[1:9]]
        for line in terms
    ]
    assert drawn.z(terms, 0)[:, 1:9] == pytest.approx(np.array(plain), abs=1e-5)


@pytest.mark.slow
def test_chosen_subgroups_are_shrunk_and_then_cover():
    covered, biases = [], []
    for seed in range(150):
        x, test = trial(seed, lambda x: 0.7 * (x[:, 0] > 0))
        if len((tree := grown(x, test)).leaves()) != 2 or tree.split.column == 3:
            continue
        left = x[:, tree.split.column] <= tree.split.below
        plain = ArmMeans.of(
            [Sums.of(test.searched.sample.scores.take(side)) for side in (left, ~left)]
        )
        corrected = selection.correct(plain, [(tree.choice, *tree.sides(tree))])
        truths = [0.7 * np.mean(x[side, 0] > 0) for side in (left, ~left)]
        effects = [[m.effect(g, against_control(2)[0]) for g in (0, 1)] for m in (plain, corrected)]
        biases.append([high.value - low.value - np.diff(truths)[0] for low, high in effects])
        intervals = (effect.interval(0.05) for effect in effects[1])
        covered += [
            low <= truth <= high for (low, high), truth in zip(intervals, truths, strict=True)
        ]
    before, after = np.mean(biases, axis=0)
    assert abs(after) < before / 2
    assert np.mean(covered) >= 0.93


def test_a_noisy_subgroup_is_not_shrunk_past_its_neighbours():
    """Every split lies above the last subgroup, and it holds nearly all of their noise."""
    rng, sums = np.random.default_rng(0), []
    for effect, noise in ((0, 1), (1, 1), (2, 1), (4, 25)):
        arm = np.arange(400) % 2
        residual = rng.normal(0, noise, 400)
        residual += effect * arm - (np.bincount(arm, residual) / 200)[arm]
        sums.append(
            Sums.of(
                Scores(np.zeros((400, 2)), residual[:, None], arm, np.full(400, 2.0), None, None)
            )
        )
    contrast, leaves, bins = against_control(2)[0], np.arange(4), np.full(16, 50)
    choice = selection.SplitChoice(
        0.01, contrast, bins * (np.arange(16) < 8), bins * (np.arange(16) >= 8), True
    )
    splits = [(choice, leaves == at, leaves > at) for at in range(3)]
    corrected = selection.correct(ArmMeans.of(sums), splits)
    effects = np.array([corrected.effect(at, contrast).value for at in leaves])
    assert all(effects[at] <= effects[at + 1 :].mean() + 1e-9 for at in range(3))
