"""Every type of outcome goes with every design, and so do the outcomes in --also."""

import csv
import io

import pytest

from r2p_cli.report.formats import FORMATS
from tests.model import documents
from tests.model.documents import effect, render_evaluation, render_model

AMOUNT = {"column": "y", "binary": False, "event": None, "non_event": None}
TIME = {"status": "s", "event": "1", "horizon": 2.0, "measure": "rmst", "horizon_was_given": True}
OUTCOMES = {
    "amount": AMOUNT,
    "binary": AMOUNT | {"binary": True, "event": "1"},
    "time": AMOUNT | {"survival": TIME},
    "time lost": AMOUNT | {"survival": TIME | {"competing": ["2"]}},
    "risk": AMOUNT | {"survival": TIME | {"measure": "risk"}},
    "ratio": AMOUNT | {"per": "views"},
}
ARMS = {"column": "t", "treated": "1", "control": "0"}
DESIGNS = {
    "arms": ARMS,
    "instrument": ARMS | {"column": "offer", "taken": ARMS},
    "dose": ARMS | {"doses": {"mean": 2.0, "low": 0.0, "high": 5.0}},
    "did": ARMS | {"panel": {"baseline": "y0"}},
}


def model(outcome, design):
    """Every effect is +0.2, and half of those with an offer take it up."""
    offer = {"offer": effect(0.1), "take_up": effect(0.5)}
    means = {"control_mean": 0.3, "treated_mean": 0.5}
    own = effect(0.2) | {"instrument": offer, "arms": means}.get(design, {})
    also = {"overall": own, "subgroups": [own, None], "missing": 0, "uneven_missing": False}
    document = documents.model(
        2,
        outcome=OUTCOMES[outcome],
        treatment=DESIGNS[design],
        overall=own,
        also=[also | {"outcome": "cost", "event": None}, also | {"outcome": "ill", "event": "1"}],
    )
    for each in document["subgroups"]:
        each |= {"effect": own, "individual": None}
        for arm in each["arms"].values():
            arm["survival_curve"] = [1 - step / 200 for step in range(101)]
    return document


def text(document):
    return " ".join(render_model(document, "text", details=True).split())


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_the_axes_compose_in_every_format(outcome, design):
    document = model(outcome, design)
    check = documents.evaluation(document, also=[x | {"old": x} for x in document["also"]])
    for each in (document, check):
        estimand = documents.typed(each).estimand
        assert (estimand.outcome.type, estimand.design.type) == (outcome.split()[0], design)
    for format in FORMATS:
        assert render_model(document, format)
        assert format in ("sql", "svg", "latex") or render_evaluation(check, format)
    for page in (render_model(document, "text", details=True), render_evaluation(check, "text")):
        assert max(map(len, page.splitlines())) <= 80
    main, cost, ill = text(document).split("Also: ")
    is_rate = outcome in ("binary", "risk")
    assert ("+20.0 percentage points" in main) == is_rate
    assert ("Number needed to treat" in main) == (is_rate and design == "arms")
    assert "+0.200 (95% CI" in cost and "Points" not in cost
    assert "+20.0 percentage points" in ill
    assert ("Control Treated" in cost) == (design == "arms")
    assert ("Take-up Offer" in cost) == ("Take-up Offer" in main) == (design == "instrument")
    assert ("Arm At 0.5 At 1" in ill) == ("survival" in OUTCOMES[outcome])


@pytest.mark.parametrize(("outcome", "way"), [("time", "longer"), ("time lost", "shorter")])
def test_an_offers_effect_on_a_time_reads_the_same_way_as_the_treatments(outcome, way):
    page = text(model(outcome, "instrument"))
    assert f"the mean time free of it is 0.200 {way}" in page
    assert f"take-up by +50.0 points, and itself makes that time 0.100 {way}" in page
    assert "The arms are those of offer, whatever was taken." in page
    assert "raises cost among those who take it because of offer = 1: +0.200" in page


@pytest.mark.parametrize("design", DESIGNS)
def test_the_csv_has_the_offer_behind_another_outcomes_effect(design):
    document = model("risk", design)
    check = documents.evaluation(document, also=[x | {"old": x} for x in document["also"]])
    for written in (render_model(document, "csv"), render_evaluation(check, "csv")):
        lines = list(csv.DictReader(io.StringIO(written)))
        cells = [(x.get("also_2_offer"), x.get("also_2_take_up")) for x in lines]
        assert cells == (
            [("0.1", "0.5"), ("", "")] if design == "instrument" else [(None,) * 2] * 2
        )
