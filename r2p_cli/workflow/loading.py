"""Open a saved model together with its estimator."""

from r2p_cli.estimators.archive import from_bytes
from r2p_cli.estimators.base import Predictor
from r2p_cli.model.records import FittedModel
from r2p_cli.model.store import read_estimator, read_model


def load_model(
    source: str, allow_pickle: bool, rules_only: bool = False
) -> tuple[FittedModel, Predictor | None, bytes | None]:
    """The predictor is None if its file is absent, or is a pickle that was not allowed."""
    model = read_model(source)
    payload = None if rules_only else read_estimator(model.estimator, source)
    if payload is None or (model.estimator.pickled and not allow_pickle):
        return model, None, payload
    return model, from_bytes(payload, allow_pickle), payload
