"""Which side of each node is air, to judge by shape alone: a message-passing network (Gilmer et al., 2017).

Both sides of a node go through the same layers, and the answer is the difference of their scores, so it changes its
sign exactly when the normal does. The same code runs on NumPy, and on PyTorch for training.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from pcloud.signs.scene_graph import LINK_FEATURES, SceneGraph

ROUNDS = 5
_SUREST = 6.0

#: By name, each layer as (inputs + 1, outputs) with its bias last.
Layers = Mapping[str, Any]


def dense(inputs: Any, layer: Any) -> Any:
    return inputs @ layer[:-1] + layer[-1]


def shape_log_odds(graph: SceneGraph, layers: Layers, xp: ModuleType = np) -> Any:
    """For each node, the log-odds that its normal faces the air."""
    sectors, sides = graph.links.shape[:2]
    # An empty cone has only zeros, and a full one has a 1 among its features, so this layer needs no bias.
    links = rectified(graph.links.reshape(-1, LINK_FEATURES) @ layers["links"][:-1], xp).reshape(sectors, sides, -1)
    pooled = [links.sum(axis=0) * (1 / sectors), (links * links).sum(axis=0) * (1 / sectors), graph.sides]
    state = dense(xp.concatenate(pooled, axis=1), layers["start"])
    for number in range(ROUNDS):
        messages = _gather(graph, own := _normalised(state), layers[f"send.{number}"], xp)
        inputs = xp.concatenate([own, xp.roll(own, sides // 2, 0), *messages], axis=1)
        state = state + dense(rectified(dense(inputs, layers[f"hear.{number}"]), xp), layers[f"update.{number}"])
    scores = dense(_normalised(state), layers["score"])[:, 0]
    return scores[: sides // 2] - scores[sides // 2 :]


def rectified(values: Any, xp: ModuleType) -> Any:
    return np.maximum(values, 0) if xp is np else xp.relu(values)


def tempered(log_odds: Any) -> Any:
    """Simulated scenes allow more certainty than real ones do."""
    return _SUREST * np.tanh(log_odds / _SUREST)


def _normalised(state: Any) -> Any:
    return state * ((state * state).mean(axis=1, keepdims=True) + 1e-4) ** -0.5


def _gather(graph: SceneGraph, state: Any, layer: Any, xp: ModuleType) -> list[Any]:
    """Each side's messages from its links, from its plane and its surroundings, and from the whole scene."""
    messages, count = dense(state, layer), len(state) // 2
    odd, directions, fluxes = messages[:count] - messages[count:], graph.moments[:, :3], graph.moments[:, 3:]
    of_scene = [part @ (part.T @ odd) * (2 / count) for part in (directions, fluxes)]
    signed = xp.concatenate([*(graph.regions @ odd).reshape(2, count, -1), *of_scene], axis=1)
    linked = (graph.neighbours @ messages).reshape(3, 2 * count, -1)
    return [*linked, xp.concatenate([signed, -signed]), xp.broadcast_to(messages.mean(axis=0), messages.shape)]
