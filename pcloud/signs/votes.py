"""What each kind of evidence says about each sheet, in log-odds that its normals face the air."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.base.errors import FormatError
from pcloud.search.kdtree import build_tree
from pcloud.search.nearest import nearest_around
from pcloud.signs.probes import spread_nodes
from pcloud.signs.scanner import Scanner
from pcloud.signs.scene_graph import build_graph, place_nodes
from pcloud.signs.shape_network import Layers, shape_log_odds, tempered
from pcloud.signs.sheets import Sheets
from pcloud.signs.sources import source_strengths, views_of, vote_for
from pcloud.signs.sums import COUNT, TRUSTED, Frame, Shapes
from pcloud.signs.up import Up

SHIPPED = Path(__file__).with_name("weights.npz")
VERSION = 1
#: The evidence that each source counts as.
_EVIDENCE = {"origin": "scanner", "up": "ground", "z": "ground", "y": "ground"}
#: A sheet borrows from the nodes nearest to its centre, since a small one has none. They count as this many own.
_BORROWED, _NEAREST_NODES = 0.3, 3
#: Any open surface shows one side to a far place. So an origin this many sizes of the cloud away has half its weight.
_FAR_ORIGIN = 8.0
#: The least vote of a known up, where nothing is above or below. By shape, a bare street is a girder's underside.
_UNDER_OPEN_SKY = 4.5
#: The log-odds that a sheet which curls up between the nodes, as a stem or a pipe does, is the outside of something.
_CONVEX = 4.0
#: A node's vote counts by its own size plus this, so that those which say nothing dilute the rest only a little.
_SILENCE = 0.5


class Vote(NamedTuple):
    """Of one kind of evidence, as sums that can be pooled."""

    totals: Floats  # (sheets,)
    weights: Floats

    @property
    def log_odds(self) -> Floats:
        """The mean of the nodes' votes. Their sum would be too sure, since they err together."""
        return self.totals / self.weights


@functools.cache
def shipped_layers() -> Layers:
    with np.load(SHIPPED) as stored:
        if stored["version"] != VERSION:
            raise FormatError(f"{SHIPPED}: these weights are for another release of pcloud")
        return {name: stored[name].astype(np.float32) for name in stored.files if name != "version"}


def cast_votes(sheets: Sheets, shapes: Shapes, frame: Frame, up: Up, scanner: Scanner) -> dict[str, Vote]:
    probes, count, layers = spread_nodes(sheets.probes), len(sheets.sums), shipped_layers()
    if len(probes.keys) < _NEAREST_NODES:
        return {"shape": Vote(np.zeros(count), np.ones(count))}
    graph = build_graph(nodes := place_nodes(probes))
    centres = (shapes.centres + (frame.origin - nodes.middle)) / nodes.size
    tree, starts = build_tree(nodes.places.astype(np.float64), 1), np.zeros(count, np.int32)
    nearest = nearest_around(tree, centres.clip(-1e6, 1e6), starts, _NEAREST_NODES, 1).rows

    def toward(ways: Floats, strengths: Floats) -> Floats:
        """The votes of the nodes, and then what each sheet borrows."""
        borrowed = vote_for(np.einsum("sa,sna->sn", shapes.normals, ways[nearest]), strengths[nearest]).mean(axis=1)
        return np.append(vote_for(np.sum(nodes.normals * ways, axis=1), strengths), borrowed)

    shape = tempered(shape_log_odds(graph, layers))
    votes = {"shape": np.append(shape, np.zeros(count))}
    for name, view in views_of(nodes, graph, up).items():
        strengths = source_strengths(view, shape, layers, name)
        if name == "origin":
            strengths /= 1 + (np.median(view.ranges) / _FAR_ORIGIN) ** 4
        elif name == "up":
            slope = np.tanh(10 * view.cosines) @ nodes.normals  # A rock face that is steep as a whole may overhang.
            levelness = (slope @ up.direction) ** 2 / (slope @ slope + 1e-9)
            strengths = np.maximum(strengths, _UNDER_OPEN_SKY * view.is_clear) * min(2 * levelness, 1) ** 2
        vote = toward(view.ways, strengths)
        votes[_EVIDENCE[name]] = votes.get(_EVIDENCE[name], np.zeros_like(vote)) + vote
    if scanner.log_odds:
        offsets = (scanner.place - probes.places) / nodes.size
        ways = offsets / (np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-9)
        name, vote = "scanner" if scanner.is_at_origin else "grid", toward(ways, np.full(len(ways), scanner.log_odds))
        votes[name] = votes.get(name, np.zeros_like(vote)) + vote
    owners, shares = np.append(probes.sheets, np.arange(count)), np.repeat([1, _BORROWED], [len(shape), count])
    weights = {name: shares * (np.abs(vote) + _SILENCE) for name, vote in votes.items()}
    by_sheet = {
        name: Vote._make(np.bincount(owners, part) for part in (votes[name] * one, one))
        for name, one in weights.items()
    }
    gaps = nodes.gaps[nearest].mean(axis=1, dtype=np.float64) * nodes.size
    return by_sheet | {"shape": _with_convexity(by_sheet["shape"], sheets.sums, shapes, gaps)}


def _with_convexity(shape: Vote, sums: Floats, shapes: Shapes, gaps: Floats) -> Vote:
    """On a cylinder of radius r, the flux about the centre is r (1 - |mean normal|²)."""
    curl = 1 - np.sum(shapes.normals**2, axis=1)
    radii = (np.abs(shapes.fluxes) / gaps / (curl + 1e-9)).clip(max=1e6)
    unseen = np.minimum(1.5 * curl, 1) / (1 + radii**4) * sums[:, TRUSTED] / np.maximum(sums[:, COUNT], 1)
    convex = _CONVEX * np.sign(shapes.fluxes) * shape.weights
    return Vote(shape.totals + unseen * (convex - shape.totals), shape.weights)
