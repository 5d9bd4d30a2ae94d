import numpy as np
import pytest
from msgspec import to_builtins

from r2p_cli.adding import add_up
from r2p_cli.inference.metrics import TruthSums


@pytest.mark.parametrize("cuts", [[], [3], [1, 4, 9]])
def test_metrics_by_hand_in_any_batches(cuts):
    truth = np.array([0, 0, 2, 2, 1, 1, 1, 1, 5, 5, 5, 5.0])
    subgroup, estimate = np.repeat([1, 2], [4, 8]), truth + np.repeat([0, 2], [9, 3])
    columns = (
        np.split(each, cuts) for each in (subgroup, truth, estimate, estimate - 1, estimate + 1)
    )
    found = to_builtins(add_up(map(TruthSums.of, *columns)).metrics("tau"))
    assert found.pop("column") == "tau"
    groups = found.pop("subgroups")
    assert found == pytest.approx(
        {
            "v_across": 1.0,
            "v_in": 2.5,
            "v_in_normalized": 2.5 / truth.var(),
            "overlap": 1.0,
            "root_pehe": 1.0,
            "width": 2.0,
            "coverage": 0.75,
        }
    )
    assert [group["coverage"] for group in groups] == [1.0, 5 / 8]
