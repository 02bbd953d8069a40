"""Streaming points into tiles of balanced size, and loading a tile with its halo.

The tiles are the leaves of a kd-tree on a sample. Each input is copied once, chunk by chunk, with every
chunk sorted by tile. So a tile's records, read in the order of the files, are in the order of their rows.
"""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Array, Bools, Floats, Ints
from pcloud.base.errors import ArgumentError
from pcloud.core.atomic import replacing
from pcloud.core.cloud import PointCloud
from pcloud.core.memory import require_memory
from pcloud.core.withheld import count_withheld, usable_points, using_withheld
from pcloud.io.chunk_writer import Outline
from pcloud.io.columns import narrowest_float
from pcloud.io.exemplars import Exemplars, exemplars_of, merge_exemplars
from pcloud.io.files import read_chunks, read_range
from pcloud.search.batches import tree_order
from pcloud.search.kdtree import KdTree, build_tree
from pcloud.signs.sample import NO_SAMPLE, fair_sample, joined_sample
from pcloud.tiled.scratch import Scratch

CHUNK = 1 << 19
RECORD = np.dtype([("point", "f8", 3), ("row", "i8")])
#: What a point of a tile takes while it is worked on.
WORKING_BYTES = 400


class Source(NamedTuple):
    """An input file, or a piece of one."""

    path: Path
    format: str | None
    columns: str | None
    usable: Callable[[PointCloud], Floats] = usable_points  # a chunk's points, with NaN for those that go into no tile
    use_withheld: bool = False
    file: int = 0  # its number among the inputs
    rows: slice | None = None

    def chunks(self) -> Iterator[PointCloud]:
        if self.rows is None:
            chunks = read_chunks(self.path, CHUNK, format=self.format, columns=self.columns)
        else:
            chunks = read_range(self.path, self.rows, CHUNK, self.format, self.columns)
        return map(using_withheld, chunks) if self.use_withheld else chunks


class Tile(NamedTuple):
    """Where a tile's records are."""

    number: int
    runs: Ints  # (m, 3) the piece, the first record and the number of records
    box: Floats  # (2, 3)
    neighbours: Ints = np.empty(0, dtype=np.int64)
    neighbour_boxes: Floats = np.empty((0, 2, 3))
    earlier: Ints = np.empty(0, dtype=np.int64)  # the tiles whose results it builds on


def scan(scratch: Scratch, number: int, source: Source, share: float) -> Outline:
    """Count a piece, and keep a random share of its points and a ``fair_sample``."""
    if not scratch.has("outline", number):
        random = np.random.default_rng(number)
        rows = withheld = 0
        exact, exemplars = True, Exemplars()
        samples, fair = [np.empty((0, 3))], NO_SAMPLE
        for chunk in source.chunks():
            if chunk.points.shape[1] != 3:
                raise ArgumentError(f"{source.path}: tiles need points in 3 dimensions, not {chunk.points.shape[1]}")
            rows, withheld = rows + len(chunk), withheld + count_withheld(chunk)
            exact = exact and narrowest_float(chunk.points).dtype == np.float32
            exemplars = merge_exemplars([exemplars, exemplars_of(chunk)])
            finite = chunk.points[np.isfinite(chunk.points @ np.ones(3))]
            if len(finite):
                fair = joined_sample(fair, fair_sample(source.usable(chunk)), rows - len(chunk))
                extremes = [pick(column) for column in finite.T for pick in (np.argmin, np.argmax)]
                drawn = random.integers(len(finite), size=round(share * len(finite)))
                samples.append(finite[np.union1d(drawn, extremes)])
        scratch.save(
            "exemplars",
            number,
            names=json.dumps(list(exemplars)),
            **{str(at): one for at, one in enumerate(exemplars.values())},
        )
        scratch.save(
            "outline",
            number,
            rows=rows,
            withheld=withheld,
            exact=exact,
            sample=np.vstack(samples),
            fair=fair.points,
            fair_rows=fair.rows,
        )
    found, saved = scratch.load("outline", number), scratch.load("exemplars", number)
    exemplars = {name: saved[str(at)] for at, name in enumerate(json.loads(saved["names"].item()))}
    return Outline(int(found["rows"]), bool(found["exact"]), found["sample"], exemplars)


def partition(whole: Outline, tile_points: int) -> KdTree:
    sample = np.unique(whole.sample, axis=0)
    tree = build_tree(sample, leaf_size=max(len(sample) * tile_points // max(whole.rows, 1), 2))
    # The boxes are enough to send around.
    return tree._replace(coords=tree.coords[:, :0].copy(), rows=tree.rows[:0], slants=tree.slants[:0])


def sort_by_tile(tree: KdTree, points: Floats) -> tuple[Ints, Ints, Ints]:
    """The finite rows by tile; the tiles that occur; and where each starts, with the end last."""
    order, leaves = tree_order(tree, points, workers=1)
    starts = np.flatnonzero(np.diff(leaves, prepend=-1))
    return order, leaves[starts] - tree.first_leaf, np.append(starts, len(order))


def split(scratch: Scratch, number: int, source: Source, tree: KdTree, first_row: int) -> tuple[Ints, Floats]:
    """Copy a piece. Gives, for each run of records, its tile, piece, start and count; and its box."""
    if not scratch.has("runs", number):
        runs, boxes, written = [np.empty((0, 4), dtype=np.int64)], [np.empty((0, 2, 3))], 0
        with replacing(scratch.path("records", number)) as stream:
            for chunk in source.chunks():
                order, tiles, bounds = sort_by_tile(tree, source.usable(chunk))
                points, starts = chunk.points.take(order, axis=0), bounds[:-1]
                records = np.empty(len(order), RECORD)
                records["point"], records["row"] = points, order + first_row
                stream.write(records.view(np.uint8).data)
                runs.append(np.column_stack([tiles, np.full_like(tiles, number), written + starts, np.diff(bounds)]))
                boxes.append(np.stack([pick.reduceat(points, starts) for pick in (np.minimum, np.maximum)], axis=1))
                first_row, written = first_row + len(chunk), written + len(order)
        scratch.save("runs", number, runs=np.vstack(runs), boxes=np.vstack(boxes))
    found = scratch.load("runs", number)
    return found["runs"], found["boxes"]


def list_tiles(runs: Ints, boxes: Floats) -> list[Tile]:
    order, tiles = np.argsort(runs[:, 0], kind="stable"), []
    for group in np.split(order, np.flatnonzero(np.diff(runs[order, 0])) + 1) if len(runs) else ():
        box = np.array([boxes[group, 0].min(axis=0), boxes[group, 1].max(axis=0)])
        tiles.append(Tile(int(runs[group[0], 0]), runs[group, 1:], box))
    return tiles


def with_neighbours(tiles: list[Tile], radius: float) -> list[Tile]:
    numbers = np.array([tile.number for tile in tiles])
    boxes = np.array([tile.box for tile in tiles])
    near = (boxes_within(boxes[:, 0], boxes[:, 1], tile.box, radius) & (numbers != tile.number) for tile in tiles)
    return [
        tile._replace(neighbours=numbers[one], neighbour_boxes=boxes[one])
        for tile, one in zip(tiles, near, strict=True)
    ]


def boxes_within(low: Floats, high: Floats, box: Floats, radius: float) -> Bools:
    inside = np.ones(len(low), dtype=bool)
    reach = radius * (1 + 1e-9) + 1e-15 * np.abs(box).max()
    for axis in range(3):
        inside &= (low[:, axis] <= box[1, axis] + reach) & (high[:, axis] >= box[0, axis] - reach)
    return inside


def load_core(scratch: Scratch, tile: Tile) -> Array:
    paths = ((scratch.path("records", source), start, count) for source, start, count in tile.runs)
    return np.concatenate(
        [np.fromfile(path, RECORD, count, offset=start * RECORD.itemsize) for path, start, count in paths]
    )


def cut_rim(scratch: Scratch, tile: Tile, radius: float) -> None:
    """Set aside the points that other tiles need, so that they do not have to read all of this one."""
    if not scratch.has("rim", tile.number):
        core = load_core(scratch, tile)
        points, wanted = np.asfortranarray(core["point"]), np.zeros(len(core), dtype=bool)
        for box in tile.neighbour_boxes:
            wanted |= boxes_within(points, points, box, radius)
        scratch.save("rim", tile.number, records=core[wanted])


def load_tile(scratch: Scratch, tile: Tile, radius: float) -> tuple[Floats, Ints, Bools]:
    """The points of the tile and its halo in the order of their rows; those rows; and which are the tile's own."""
    parts = [load_core(scratch, tile)]
    for neighbour in tile.neighbours:
        rim = scratch.load("rim", neighbour)["records"]
        parts.append(rim[boxes_within(rim["point"], rim["point"], tile.box, radius)])
        require_memory(WORKING_BYTES * sum(map(len, parts)), "a tile with its halo", "use a smaller max_radius")
    rows = np.concatenate([part["row"] for part in parts])
    order = np.argsort(rows, kind="stable")
    return np.concatenate([part["point"] for part in parts]).take(order, axis=0), rows[order], order < len(parts[0])
