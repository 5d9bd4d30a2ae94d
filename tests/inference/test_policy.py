import json

import numpy as np
import pytest
from scipy import stats

from r2p_cli.errors import InputError
from r2p_cli.inference.decisions import policy
from r2p_cli.inference.decisions.student import critical_value, two_sided_p
from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.model.document import parse, to_document
from tests.model.documents import effect, model, model_without_treatment, render_model, typed

RUNS = 600


def decide(document, bar, lower):
    return policy.decide(typed(document), Terms(bar, lower_is_better=lower))


def statuses(policy):
    return [each.status for each in policy.subgroups]


def words(document, **options):
    return " ".join(render_model(document, "text", **options).split())


@pytest.mark.parametrize("freedom", [1, 2.5, 9, 120, 5e4, 1e9])
def test_the_t_distribution_matches_scipy(freedom):
    for t in (0, 0.3, -1.96, 5):
        assert two_sided_p(t, freedom) == pytest.approx(2 * stats.t.sf(abs(t), freedom), rel=1e-5)
    assert critical_value(0.05, freedom) == pytest.approx(stats.t.isf(0.025, freedom), rel=1e-6)


def test_a_worked_example():
    policy = decide(model(4, estimates=[0.10, 0.03, 0.01, -0.05]), 0.02, False)
    assert statuses(policy) == ["clears", "unclear", "unclear", "falls short"]
    assert [each.treat for each in policy.subgroups] == [True, True, False, False]
    assert policy.treated_share == 0.5
    assert policy.against_none.outcome.estimate == pytest.approx(0.13 / 4)
    assert policy.against_none.net.estimate == pytest.approx(0.09 / 4)
    assert policy.against_all.outcome.estimate == pytest.approx(0.04 / 4)
    assert policy.against_all.net.estimate == pytest.approx(0.08 / 4)


def test_lower_is_better_mirrors_the_effects():
    up = decide(model(3, estimates=[0.10, 0.03, -0.05]), 0.02, False)
    down = decide(model(3, estimates=[-0.10, -0.03, 0.05]), 0.02, True)
    assert (down.subgroups, down.against_all) == (up.subgroups, up.against_all)


def test_the_check_allows_for_the_number_of_subgroups():
    assert statuses(decide(model(1, estimates=[0.041]), 0.02, False)) == ["clears"]
    several = model(4, estimates=[0.041, 0.02, 0.02, 0.02])
    assert statuses(decide(several, 0.02, False))[0] == "unclear"


def test_correlated_estimates_widen_the_interval():
    apart = model(2, estimates=[0.1, 0.1])
    together = apart | {"covariance": [[1e-4, 1e-4], [1e-4, 1e-4]]}
    margins = [decide(d, 0, False).against_none.net.high - 0.1 for d in (apart, together)]
    assert margins[1] == pytest.approx(margins[0] * 2**0.5)


def simulate(effects, bar, noise):
    """Yield the policy from each simulated experiment, and its true net gain over none."""
    rng, document = np.random.default_rng(0), model(4)
    shares = np.array([0.1, 0.2, 0.3, 0.4])
    for _ in range(RUNS):
        sizes = rng.multinomial(document["rows"]["used"], shares)
        errors = noise / np.sqrt(sizes / 2)
        for each, n, truth, error in zip(
            document["subgroups"], sizes, effects, errors, strict=True
        ):
            discovery, held_out = rng.normal(truth, error, 2)
            each.update(
                n=int(n),
                discovery_estimate=float(discovery),
                effect=effect(float(held_out), float(error)),
            )
        document["covariance"] = np.diag(errors**2).tolist()
        policy = decide(document, bar, False)
        chosen = np.array([each.treat for each in policy.subgroups])
        yield policy, (shares * chosen) @ (np.array(effects) - bar)


def test_no_gain_is_invented_when_every_effect_equals_the_bar():
    policies = [policy for policy, _ in simulate([0.3] * 4, 0.3, noise=2)]
    for against in ("against_none", "against_all"):
        gains = [getattr(policy, against).net.estimate for policy in policies]
        assert abs(np.mean(gains)) < 3 * stats.sem(gains)
    assert np.mean([set(statuses(policy)) != {"unclear"} for policy in policies]) < 0.075


@pytest.mark.parametrize("noise", [2, 0.01], ids=["noisy effects", "only the shares are noisy"])
def test_the_interval_covers_the_true_gain(noise):
    runs = [(p.against_none.net, truth) for p, truth in simulate([1, 0.35, 0.25, 0], 0.3, noise)]
    assert 0.925 < np.mean([gain.low <= truth <= gain.high for gain, truth in runs]) < 0.975


def test_the_report_says_when_held_out_rows_contradict_the_plan():
    document = model(2, estimates=[0.1, -0.1])
    assert "contradict" not in words(document, min_effect=0.02)
    document["subgroups"][1]["discovery_estimate"] = 0.5
    text = words(document, min_effect=0.02)
    assert "treat every subgroup" in text
    assert "contradict it for subgroup 2" in text


def test_one_subgroup_is_only_compared_with_the_bar():
    text = words(model(1, estimates=[-0.073]), min_effect=0.02, lower_is_better=True)
    assert "must lower the rate of visit = 1 by more than 0.02" in text
    assert "The overall effect clears that bar" in text
    assert "Gain" not in text


@pytest.mark.parametrize("format", ["text", "markdown", "html", "csv", "json"])
def test_every_format_but_sql_carries_the_policy(format):
    assert "falls short" in render_model(model(), format, min_effect=0.02)


def test_json_with_a_policy_is_still_a_model():
    text = render_model(model(), "json", min_effect=0.02)
    assert to_document(parse(text.encode(), "m.json"))["policy"] == json.loads(text)["policy"]


@pytest.mark.parametrize(
    ("document", "format", "options", "message"),
    [
        (model_without_treatment(), "text", {"min_effect": 1}, "with a treatment"),
        (model(), "text", {"lower_is_better": True}, "needs --min-effect"),
        (model(), "text", {"min_effect": -1}, "add --lower-is-better"),
        (model(), "text", {"min_effect": float("nan")}, "finite"),
    ],
)
def test_a_bar_that_makes_no_sense_is_refused(document, format, options, message):
    with pytest.raises(InputError, match=message):
        render_model(document, format, **options)
