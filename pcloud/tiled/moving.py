"""Sampling, filtering and moving a file of any size, chunk by chunk and in one process."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.base.errors import PcloudWarning
from pcloud.cleaning.returns import recorded_returns
from pcloud.compiling.threads import report_progress
from pcloud.core.atomic import is_among, remove_stale_drafts, replacing
from pcloud.core.cloud import PointCloud
from pcloud.io.chunk_writer import Outline, check_streamable, merge_outlines, plan_file, write_part
from pcloud.io.columns import narrowest_float
from pcloud.io.exemplars import exemplars_of
from pcloud.io.losses import Losses
from pcloud.io.sizes import estimate_size
from pcloud.tiled.sources import list_sources

_SAMPLED = 1_000_000


def _chunks(path: Path, reading: tuple[str | None, str | None], label: str) -> Iterator[PointCloud]:
    done, total = 0, estimate_size(path, reading[0])[0]
    for chunk in list_sources(path, *reading)[0].chunks():
        report_progress(label, min(done, total), total)
        done += len(chunk)
        yield chunk


class RandomSample:
    """Points drawn evenly from all that are added: at most so many, and at least about half as many."""

    def __init__(self, most: int) -> None:
        self._most, self._random, self._share = most, np.random.default_rng(0), 1.0
        self.points, self._draws = np.empty((0, 3)), np.empty(0)

    def add(self, points: Floats) -> None:
        own = self._random.random(len(points))
        self.points = np.vstack([self.points.reshape(-1, points.shape[1]), points[own < self._share]])
        self._draws = np.append(self._draws, own[own < self._share])
        while len(self.points) > self._most:
            self._share /= 2
            self.points, self._draws = self.points[self._draws < self._share], self._draws[self._draws < self._share]


def sample_file(path: Path, reading: tuple[str | None, str | None]) -> PointCloud:
    """Bare points, drawn evenly from all rows, with the file's coordinate system."""
    sample, metadata = RandomSample(_SAMPLED), dict[str, Any]()
    for chunk in _chunks(path, reading, "Sampling"):
        metadata = {key: value for key, value in chunk.metadata.items() if key in ("crs", "las_header")}
        sample.add(recorded_returns(chunk))
    return PointCloud(sample.points, metadata=metadata)


def count_rows(
    path: Path, reading: tuple[str | None, str | None], choose: Callable[[PointCloud], PointCloud]
) -> tuple[int, int]:
    """All, and those that are chosen."""
    counts = [(len(chunk), len(choose(chunk))) for chunk in _chunks(path, reading, "Counting")]
    return sum(count for count, _ in counts), sum(count for _, count in counts)


def move_file(
    source: Path, target: Path, reading: tuple[str | None, str | None], move: Callable[[PointCloud], PointCloud]
) -> int:
    """The file is read twice, since a header must know the new extent. Gives the number of rows."""
    check_streamable(target)
    remove_stale_drafts(target)
    losses = Losses(in_place=is_among(target, [source]))
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", PcloudWarning)
        outline = merge_outlines([_outline(move(chunk)) for chunk in _chunks(source, reading, "Scanning")])
        plan = plan_file(target, map(move, _chunks(source, reading, "Scanning")), outline, losses)
        with replacing(target) as stream:
            write_part(stream, plan, map(move, _chunks(source, reading, "Moving")), losses)
            losses.report(target)
    for message in dict.fromkeys(str(one.message) for one in seen):
        warnings.warn(message, PcloudWarning, stacklevel=2)
    return outline.rows


def _outline(chunk: PointCloud) -> Outline:
    finite = chunk.points[np.isfinite(chunk.points).all(axis=1)]
    sample = np.vstack([finite[:1000], finite.min(axis=0), finite.max(axis=0)]) if len(finite) else finite
    return Outline(len(chunk), narrowest_float(chunk.points).dtype == np.float32, sample, exemplars_of(chunk))
