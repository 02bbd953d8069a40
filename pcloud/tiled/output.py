"""Reading the input once more, and writing it with the tiles' results, row for row. The workers do both."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pcloud.base.arrays import Array, Floats, Ints
from pcloud.base.errors import FormatError, PcloudWarning
from pcloud.core.atomic import close_durably, is_among, replacing
from pcloud.core.cloud import PointCloud
from pcloud.io.chunk_writer import Plan, join_parts, merge_outlines, plan_file, write_part
from pcloud.io.exemplars import with_computed
from pcloud.io.joining import Span, copy_span
from pcloud.io.losses import Losses
from pcloud.search.kdtree import KdTree
from pcloud.tiled.cluster import run_tasks
from pcloud.tiled.job import Job
from pcloud.tiled.scratch import Scratch
from pcloud.tiled.tiles import Source, sort_by_tile

Result = TypeVar("Result")
#: Gets a chunk, its (m, width) values, and each row's tile; NaN and -1 for rows that are in none.
#: Gives the chunk to write, which may have fewer rows, and counts to be added up.
Attach = Callable[[PointCloud, Array, Ints], tuple[PointCloud, Ints]]

_CHANGED = "the input has changed during the run"


class Reading(NamedTuple):
    """One piece of the input, with the way to its values. Each tile's are in the order of their rows."""

    scratch: Scratch
    number: int
    piece: Source
    rows: range  # among those of all inputs
    tree: KdTree
    width: int
    taken: dict[int, int]  # by tile, the values that belong to earlier pieces

    def chunks(self) -> Iterator[tuple[PointCloud, Array, Ints]]:
        taken, count = dict(self.taken), 0
        for chunk in self.piece.chunks():
            count += len(chunk)
            yield chunk, *self._values_for(self.piece.usable(chunk), taken)
        if count != len(self.rows):
            raise FormatError(_CHANGED)

    def _values_for(self, points: Floats, taken: dict[int, int]) -> tuple[Array, Ints]:
        values = np.full((len(points), self.width), np.nan, dtype=np.float32)
        owners, row_bytes = np.full(len(points), -1), 4 * self.width
        order, tiles, bounds = sort_by_tile(self.tree, points)
        for tile, rows in zip(tiles.tolist(), np.split(order, bounds[1:]), strict=False):
            path = self.scratch.path("values", tile)
            if tile not in taken or path.stat().st_size < row_bytes * (taken[tile] + len(rows)):
                raise FormatError(_CHANGED)
            found = np.fromfile(path, np.float32, len(rows) * self.width, offset=row_bytes * taken[tile])
            values[rows], owners[rows] = found.reshape(len(rows), self.width), tile
            taken[tile] += len(rows)
        return values, owners


def _readings(job: Job, width: int) -> list[Reading]:
    taken: list[dict[int, int]] = [{} for _ in job.pieces]
    for tile in job.tiles:
        pieces, firsts = np.unique(tile.runs[:, 0], return_index=True)
        for piece, count in zip(pieces, np.append(0, tile.runs[:, 2].cumsum())[firsts].tolist(), strict=True):
            taken[piece][tile.number] = count
    starts = np.cumsum([0, *(outline.rows for outline in job.outlines)]).tolist()
    return [
        Reading(job.scratch, number, piece, range(*starts[number : number + 2]), job.tree, width, taken[number])
        for number, piece in enumerate(job.pieces)
    ]


def for_each_piece(job: Job, width: int, label: str, task: Callable[..., Result], *settings: Any) -> list[Result]:
    """The task gets a Reading and the settings."""
    return run_tasks(job.client, label, task, [(reading, *settings) for reading in _readings(job, width)])


def write_output(job: Job, width: int, attach: Attach, computed: Sequence[str] = (), normals: bool = False) -> Ints:
    """Gives the sum of the counts. No file appears until all are complete.

    ``computed`` names the float attributes that ``attach`` sets, and ``normals`` says whether it sets those.
    """
    losses = Losses(in_place=is_among(job.targets[0], (source.path for source in job.sources)))
    groups: list[list[int]] = [[] for _ in job.targets]
    for number, piece in enumerate(job.pieces):
        groups[piece.file if len(groups) > 1 else 0].append(number)
    plans = [
        plan_file(target, job.pieces[group[0]].chunks(), merge_outlines([job.outlines[one] for one in group]), losses)
        for target, group in zip(job.targets, groups, strict=True)
    ]
    plans = [plan._replace(exemplars=with_computed(plan.exemplars, computed, normals)) for plan in plans]
    arguments = [(one, plans[one.piece.file if len(plans) > 1 else 0], attach) for one in _readings(job, width)]
    counts, notes, remarks = zip(*run_tasks(job.client, "Writing", _write_piece, arguments), strict=True)
    for own in notes:
        losses.merge(own)
    for remark in dict.fromkeys(remark for own in remarks for remark in own):
        warnings.warn(remark, PcloudWarning, stacklevel=3)
    _assemble(job, plans, [[job.scratch.path("part", one) for one in group] for group in groups], losses)
    return np.sum(counts, axis=0)


def _write_piece(reading: Reading, plan: Plan, attach: Attach) -> tuple[Ints, Losses, list[str]]:
    """Gives the counts, what was lost, and the reader's warnings."""
    counts, losses = [], Losses()

    def chunks() -> Iterator[PointCloud]:
        for parts in reading.chunks():
            chunk, own = attach(*parts)
            counts.append(own)
            yield chunk

    with (
        warnings.catch_warnings(record=True) as seen,
        reading.scratch.path("part", reading.number).open("wb") as stream,
    ):
        warnings.simplefilter("always", PcloudWarning)
        write_part(stream, plan, chunks(), losses)
    return np.sum(counts, axis=0), losses, [str(one.message) for one in seen if one.category is PcloudWarning]


def _assemble(job: Job, plans: list[Plan], parts: list[list[Path]], losses: Losses) -> None:
    copies: list[tuple[Span, Path, int]] = []
    with contextlib.ExitStack() as renames:
        if not (folder := job.targets[0].parent).exists():
            folder.mkdir()
            renames.push(lambda failure, *_: folder.rmdir() if failure else None)
        for plan, paths in zip(plans, parts, strict=True):
            head, spans, tail = join_parts(plan, paths, losses)
            stream = renames.enter_context(replacing(plan.target))
            places = np.cumsum([stream.write(head), *(span.size for span in spans)]).tolist()
            copies += [(span, Path(stream.name), place) for span, place in zip(spans, places, strict=False)]
            stream.seek(places[-1])
            stream.write(tail)
            close_durably(stream)  # A survey may have more files than can be open at once.
        losses.report(job.targets[0] if len(job.targets) == 1 else folder)
        for copy, is_done in zip(copies, run_tasks(job.client, "Joining parts", _try_copy, copies), strict=True):
            if not is_done:
                copy_span(*copy)


def _try_copy(span: Span, target: Path, place: int) -> bool:
    """With a scratch folder elsewhere, the output's folder may be one that the workers cannot reach."""
    try:
        copy_span(span, target, place)
    except (FileNotFoundError, PermissionError):
        return False
    return True
