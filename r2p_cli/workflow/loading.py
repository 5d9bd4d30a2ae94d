"""Open a saved model together with its estimator."""

from r2p_cli.estimators.archive import from_bytes
from r2p_cli.estimators.base import Predictor
from r2p_cli.model.document import Document
from r2p_cli.model.store import read_document, read_estimator


def load_model(source: str, allow_pickle: bool) -> tuple[Document, Predictor | None, bytes | None]:
    """The predictor is None if its file is absent, or is a pickle that was not allowed."""
    document = read_document(source)
    payload = read_estimator(document, source)
    if payload is None or (document["estimator"]["pickled"] and not allow_pickle):
        return document, None, payload
    return document, from_bytes(payload, allow_pickle), payload
