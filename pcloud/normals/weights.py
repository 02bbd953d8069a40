"""The trained weights, which ``python -m training`` makes. Each layer is (inputs + 1, outputs), with its bias last."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Singles
from pcloud.base.errors import FormatError

SHIPPED = Path(__file__).with_name("weights.npz")
_VERSION = 2


class Gauge(NamedTuple):
    """Gives expected errors from a site's features."""

    first: Singles
    second: Singles
    last: Singles


class Network(NamedTuple):
    """Weighs a site's neighbours, in one round."""

    own: Singles  # the site's own features, added to the first layer of each neighbour
    first: Singles
    second: Singles
    pooled: Singles  # from the mean and the maximum over all neighbours
    context: Singles  # added to the third layer of each
    third: Singles
    last: Singles


class Model(NamedTuple):
    gauge: Gauge  # of a first-pass normal
    gate: Gauge  # of a normal from the coarser level, and of a fit in its place
    rounds: tuple[Network, ...]


@functools.cache
def shipped_model() -> Model:
    return load_model(SHIPPED)


def load_model(path: Path) -> Model:
    with np.load(path) as stored:
        if stored["version"] != _VERSION:
            raise FormatError(f"{path}: these weights are for another release of pcloud")
        gauge, gate = (Gauge(*(stored[f"{part}.{name}"] for name in Gauge._fields)) for part in ("gauge", "gate"))
        layers = ([stored[f"{number}.{name}"] for name in Network._fields] for number in range(stored["rounds"]))
        return Model(gauge, gate, tuple(Network(*network) for network in layers))


def save_model(path: Path, model: Model) -> None:
    parts: dict[object, Gauge | Network] = {"gauge": model.gauge, "gate": model.gate}
    parts.update(enumerate(model.rounds))
    layers = {f"{part}.{name}": layer for part, one in parts.items() for name, layer in one._asdict().items()}
    np.savez_compressed(path, version=_VERSION, rounds=len(model.rounds), **layers)
