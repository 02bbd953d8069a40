"""Training the votes of the origin and the sky, on scenes in the frames that files come in."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from pcloud.signs.scene_graph import build_graph, place_nodes
from pcloud.signs.shape_network import Layers, shape_log_odds, tempered
from pcloud.signs.sources import NODE_FEATURES, SCENE_FEATURES, View, source_strengths, views_of, vote_for
from pcloud.signs.up import Up, Y, Z
from training.shapes import random_turn
from training.sides.examples import Example, moved, some_nodes
from training.sides.poses import random_pose
from training.sides.shape import descend, log_loss, new_layers

_NAMES, _WIDTH, _BATCH = ("origin", "up", "z", "y"), 16, 24


class Posed(NamedTuple):
    shape: np.ndarray
    views: dict[str, View]
    signs: np.ndarray


def posed(rng: Generator, example: Example, layers: Layers) -> Posed:
    origin, turn = random_pose(rng, example.kind, example.probes.places, example.station, example.axes)
    probes = some_nodes(rng, moved(example.probes._replace(places=example.probes.places - origin), turn))
    sky = turn[2] if rng.random() < 0.98 else random_turn(rng)[0]  # Users and files can be wrong.
    ups = Up(Z, "habit"), Up(sky, "given"), Up(Y, "file") if sky[1] > 0.9 or rng.random() < 0.05 else Up(Z, "habit")
    graph = build_graph(nodes := place_nodes(probes))
    views = views_of(nodes, graph, ups[rng.choice(3, p=[0.6, 0.25, 0.15])])
    return Posed(tempered(shape_log_odds(graph, layers)), views, probes.sheets)


def new_source_layers() -> dict[str, Tensor]:
    shapes = {"own": (NODE_FEATURES, _WIDTH), "scene": (3 * _WIDTH + SCENE_FEATURES, _WIDTH), "strength": (_WIDTH, 1)}
    shapes |= dict.fromkeys(("node", "context"), (_WIDTH, _WIDTH))
    return new_layers({f"{name}.{part}": shape for name in _NAMES for part, shape in shapes.items()})


def train_sources(layers: dict[str, Tensor], scenes: list[Posed], steps: int, seed: int) -> Iterator[str]:
    def loss_of(draw: int) -> Tensor:
        rng = np.random.default_rng([seed, draw, 1])
        scene = scenes[rng.integers(len(scenes))]
        # Real shapes say less than simulated ones, and err as often as that implies. The sources must stand alone.
        trust = rng.random() if rng.random() < 0.35 else 1.0
        trust *= -1 if rng.random() * (1 + np.exp(trust * np.abs(scene.shape).mean())) < 1 - trust else 1
        total = shape = torch.from_numpy(scene.shape * np.float32(trust))
        for name, arrays in scene.views.items():
            view = View(*map(torch.from_numpy, arrays))
            total = total + vote_for(view.cosines, source_strengths(view, shape, layers, name, torch), torch)
        return log_loss(total, scene.signs)

    return descend(layers, loss_of, steps, _BATCH, 1e-2)
