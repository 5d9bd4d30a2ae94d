"""A fitted estimator as bytes: a zip of plain numeric arrays, the same for the same fit."""

import io
import zipfile
from collections.abc import Sequence
from importlib import import_module

import numpy as np

from r2p_cli.errors import InputError
from r2p_cli.estimators.base import Predictor, State, nest, unnest

PLAIN_KINDS = (
    "blend",
    "constant",
    "forest",
    "gp",
    "linear",
    "pairwise",
    "per_arm",
    "sparse",
    "trees",
)
PICKLED_KIND = "custom"
SUBSET_KIND = "subset"  # the only one that may hold a pickled model


def to_bytes(predictor: Predictor) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in sorted(_pack(predictor).items()):
            entry = zipfile.ZipInfo(f"{name}.npy")  # dated 1980, not now
            entry.create_system = 3  # whichever system wrote it
            with archive.open(entry, "w") as file:
                np.lib.format.write_array(file, np.asarray(array), allow_pickle=False)
    return buffer.getvalue()


def from_bytes(payload: bytes, allow_pickle: bool) -> Predictor:
    try:
        return _unpack(_read_arrays(payload), allow_pickle)
    except InputError:
        raise
    except Exception as error:  # zip, numpy and xgboost each have their own ways to fail
        reason = str(error).partition("\n")[0]
        raise InputError(f"The estimator file cannot be read ({reason}). Fit again.") from error


def pack_all(predictors: Sequence[Predictor]) -> State:
    """The state of the models inside another."""
    state: State = {"count": np.array(len(predictors))}
    for number, predictor in enumerate(predictors):
        state |= nest(str(number), _pack(predictor))
    return state


def unpack_all(state: State, allow_pickle: bool = False) -> list[Predictor]:
    return [_unpack(unnest(str(at), state), allow_pickle) for at in range(int(state["count"]))]


def _read_arrays(payload: bytes) -> State:
    with zipfile.ZipFile(io.BytesIO(payload)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > len(payload):
            raise ValueError("it is compressed, and r2p never compresses it")
        return {
            name.removesuffix(".npy"): np.lib.format.read_array(
                io.BytesIO(archive.read(name)), allow_pickle=False
            )
            for name in archive.namelist()
        }


def _pack(predictor: Predictor) -> State:
    kind = np.frombuffer(predictor.kind.encode(), np.uint8)
    return {"kind": kind, **nest("state", predictor.state())}


def _unpack(packed: State, allow_pickle: bool) -> Predictor:
    kind = packed["kind"].tobytes().decode()
    if kind == PICKLED_KIND and not allow_pickle:
        raise InputError(
            "The estimator file holds a pickle, which can run any code when loaded. "
            "Pass --allow-pickle if you trust whoever made it."
        )
    if kind not in (*PLAIN_KINDS, PICKLED_KIND, SUBSET_KIND):
        raise ValueError(f"unknown kind {kind!r}")
    restore, state = import_module(f"r2p_cli.estimators.{kind}").restore, unnest("state", packed)
    return restore(state, allow_pickle) if kind == SUBSET_KIND else restore(state)
