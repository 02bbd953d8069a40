"""The votes of the places that a cloud may have been seen from: a scanner near the origin, and the sky.

Each node votes for the side that faces the source. The strength comes from a small network, which sees whether the
node is hidden from the source, whether its neighbours show it the same side, and whether the density and the outline
are those that the source would leave. Of the shape network it gets only how the whole scene agrees.
"""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Array, Floats, Singles
from pcloud.compiling.compile import kernel
from pcloud.compiling.lanes import SINGLES_WIDTH, load, maximum, store
from pcloud.core.vectors import column_at, dot
from pcloud.signs.scene_graph import Nodes, SceneGraph, is_positive
from pcloud.signs.shape_network import Layers, dense, rectified
from pcloud.signs.up import Up

NODE_FEATURES, SCENE_FEATURES = 15, 12
#: An origin that lies more sizes of the cloud away than this is no scanner's.
_FARTHEST_SCANNER = 50
#: A node stands for a disc of this radius, in gaps.
_DISC = 0.65
#: The directions in which an outline's corners are sought. They miss about a thousandth of its area.
_TURNS = np.linspace(0, 2 * np.pi, 360, endpoint=False)


class View(NamedTuple):
    """The nodes as a source sees them."""

    ways: Array  # (n, 3) unit vectors toward the source
    cosines: Singles  # between those and the normals
    nodes: Singles  # (n, NODE_FEATURES)
    scene: Singles  # (SCENE_FEATURES,)
    ranges: Singles  # to the source
    is_clear: Singles  # 1 for a node with nothing before it or behind it


def views_of(nodes: Nodes, graph: SceneGraph, up: Up) -> dict[str, View]:
    """By the name of the network that gives the strengths."""
    offsets = (-nodes.middle / nodes.size - nodes.places).clip(-1e6, 1e6).astype(np.float32)
    ranges = np.linalg.norm(offsets, axis=1) + 1e-6
    ways, is_near = offsets / ranges[:, None], np.median(ranges) < _FARTHEST_SCANNER
    axis = int(np.abs(ways.mean(axis=0)).argmax())
    is_ahead = is_near and (ways[:, axis] * np.sign(ways[0, axis]) > 0.2).all()
    frame = _outline_fill(np.delete(ways, axis, axis=1) / ways[:, axis, None]) if is_ahead else 0.0
    views, plans = {}, []
    for name, sky in up.candidates().items():
        plans.append(
            _outline_fill(np.delete(nodes.places - np.outer(nodes.places @ sky, sky), np.abs(sky).argmax(), 1))
        )
        parallel = np.tile(sky.astype(np.float32), (len(ways), 1))
        views[name] = _view(nodes, graph, parallel, np.full_like(ranges, 1e3), (plans[-1], frame))
    return views | ({"origin": _view(nodes, graph, ways, ranges, (frame, plans[0]))} if is_near else {})


def _outline_fill(places: Floats | Singles) -> float:
    """How much of their bounding rectangle the nodes span: nearly all of it in a frame, or in a survey's tile."""
    if not (sides := np.ptp(places, axis=0)).all():
        return 0.0
    # The hull from its extreme points: importing SciPy's would take a sixth of a small scan's whole command.
    x, y = ((places - places.min(axis=0)) / sides).T
    corners = np.argmax(np.outer(np.cos(_TURNS), x) + np.outer(np.sin(_TURNS), y), axis=1)
    return float(np.sum(x[corners] * np.roll(y[corners], -1) - y[corners] * np.roll(x[corners], -1)) / 2)


def _view(nodes: Nodes, graph: SceneGraph, ways: Singles, ranges: Singles, outlines: tuple[float, float]) -> View:
    """``outlines`` are the fills as this source sees them, and as its rival does."""
    count, cosines = len(ways), np.sum(nodes.normals * ways, axis=1)
    table = np.ones((13, count + -count % SINGLES_WIDTH), np.float32)
    table[:11, :count], table[11:] = np.column_stack([nodes.places, nodes.normals, ways, nodes.gaps, ranges]).T, 0
    _find_cover(table, count)
    facing, slant = np.tanh(10 * cosines), np.abs(cosines)
    linked = (graph.neighbours @ np.append(facing, -facing)).reshape(3, 2, count)
    # A scanner's spacing grows with the range, and with the root of the slant.
    misfit = nodes.spacings - np.log(ranges) + 0.5 * np.log(slant + 0.1)
    misfit, spread = np.abs(misfit - np.median(misfit)), np.abs(nodes.spacings)
    features = [slant, *((1 - slant) / (1 - slant + half) for half in (0.002, 0.05)), slant / (slant + 0.03)]
    features += [
        *table[11:, :count],
        *((linked[:, 0] - linked[:, 1]) * facing / 2),
        (graph.regions[:count] @ facing) * facing,
    ]
    features += [np.tanh(2 * misfit), np.tanh(2 * spread), ranges / (ranges + 2), nodes.errors]
    features += [np.tanh(np.sum(nodes.places * ways, axis=1))]
    mean = ways.mean(axis=0)
    scene = [
        *outlines,
        *np.clip(10 * np.array(outlines) - 9, 0, 1),
        *mean,
        np.linalg.norm(mean),
        np.abs(mean).max() ** 8,
    ]
    scene += [np.tanh(3 * np.median(misfit)), np.tanh(3 * np.median(spread)), np.log(count) / 3 - 1.5]
    tables = np.column_stack(features).astype(np.float32), np.array(scene, np.float32)
    return View(ways, cosines, *tables, ranges, 1 - table[11:, :count].max(axis=0))


@kernel
def _find_cover(table: Singles, count: int) -> None:
    """In the last two rows, mark each node whose line of sight meets another's disc before it, and behind it."""
    for start in range(0, table.shape[1], SINGLES_WIDTH):
        x, y, z = load(table, (0, start)), load(table, (1, start)), load(table, (2, start))
        own = load(table, (3, start)), load(table, (4, start)), load(table, (5, start))
        way = load(table, (6, start)), load(table, (7, start)), load(table, (8, start))
        gap, far, before, behind = load(table, (9, start)), load(table, (10, start)), 0.0 * x, 0.0 * x
        for other in range(count):
            step, normal = (table[0, other] - x, table[1, other] - y, table[2, other] - z), column_at(table, 3, other)
            along = dot(step, normal) / (dot(way, normal) + 1e-9)
            miss = along * way[0] - step[0], along * way[1] - step[1], along * way[2] - step[2]
            hit = is_positive((_DISC * table[9, other]) ** 2 - dot(miss, miss))
            hit *= is_positive(abs(dot(step, own)) - 0.4 * gap) * is_positive(abs(dot(step, normal)) - 0.4 * gap)
            before = maximum(before, hit * is_positive(along) * is_positive(far - along))
            behind = maximum(behind, hit * is_positive(0.0 - along))
        store(table, (11, start), before)
        store(table, (12, start), behind)


def source_strengths(view: View, shape: Any, layers: Layers, name: str, xp: ModuleType = np) -> Any:
    """For each node, the log-odds that the source adds if the node faces it squarely. ``shape`` are the others."""
    own = rectified(dense(view.nodes, layers[f"{name}.own"]), xp)
    agreement = xp.tanh(shape / 3)[:, None] * xp.tanh(10 * view.cosines)[:, None]
    pooled = [own.mean(axis=0), 2 * (own * agreement).mean(axis=0), (own * abs(agreement)).mean(axis=0), view.scene]
    scene = rectified(dense(xp.concatenate(pooled), layers[f"{name}.scene"]), xp)
    hidden = rectified(dense(own, layers[f"{name}.node"]) + dense(scene, layers[f"{name}.context"]), xp)
    raw = dense(hidden, layers[f"{name}.strength"])[:, 0]
    return raw + (raw * raw + 0.1) ** 0.5


def vote_for(cosines: Any, strengths: Any, xp: ModuleType = np) -> Any:
    """A surface that is seen edge-on says nothing."""
    return strengths * xp.tanh(5 * cosines)
