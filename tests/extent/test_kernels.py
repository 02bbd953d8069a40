import copy

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.transform import Rotation

from pcloud import (
    FormatError,
    LimitError,
    StreamingDiameter,
    StreamingKernel,
    diameter,
    epsilon_kernel,
    oriented_box,
    width,
)
from pcloud.extent import extremes
from pcloud.extent.extremes import direction_net, net_size
from pcloud.search.walk import new_probe
from tests.extent.shapes import SHAPES, assert_kernel, make_shape
from tests.support import distances, sphere

shapes = pytest.mark.parametrize("shape", SHAPES)


@shapes
@pytest.mark.parametrize(
    ("dim", "count", "eps"), [(1, 50, 0.1), (2, 9000, 1e-4), (3, 20_000, 0.02), (4, 3000, 0.1), (6, 1500, 0.3)]
)
def test_a_kernel_keeps_every_width(shape, dim, count, eps, rng):
    points, axes = make_shape(shape, count, dim, rng)
    rows = epsilon_kernel(points, eps)
    assert_kernel(points[rows], points, axes, eps, rng)
    assert len(rows) <= 2 + 12 * dim * eps ** (-(dim - 1) / 2)


@shapes
@pytest.mark.parametrize("order", ["as made", "sorted"])
@pytest.mark.parametrize(("dim", "eps"), [(2, 0.01), (3, 0.05), (5, 0.5)])
def test_streams_keep_their_bounds_in_any_order_and_any_chunks(shape, order, dim, eps, rng):
    points, axes = make_shape(shape, 12_000 if dim < 5 else 3000, dim, rng)
    points = points[np.argsort(points @ axes[0])] if order == "sorted" else points
    kernel, across = StreamingKernel(dim, eps), StreamingDiameter(dim, eps)
    for chunk in np.split(points, np.sort([1, 2, 3, *rng.integers(len(points) // 2, size=6)])):
        kernel.update(chunk)
        across.update(chunk)
    assert_kernel(kernel.points, points, axes, eps, rng)
    assert_array_equal(points[kernel.indices], kernel.points)
    assert_array_equal(points[list(across.pair[1:])], across.endpoints)
    assert across.value <= diameter(points).distance <= (1 + eps) * across.value
    places = np.vstack([points[:5], points.mean(axis=0), 100 * points[-5:]])
    found, exact = across.farthest(places)[0], distances(places, points).max(axis=1)
    assert ((found <= exact * (1 + 1e-14)) & (exact <= (1 + eps) * found)).all()


@pytest.mark.parametrize("pattern", ["chain", "tree"])
def test_many_merges_add_neither_error_nor_memory(pattern, rng):
    points = sphere(128 * 2100, rng, 2)
    streams = [StreamingKernel(2, 0.002).update(chunk) for chunk in np.split(points, 128)]
    while len(streams) > 1:
        pairs = len(streams) // 2 if pattern == "tree" else 1
        streams[: 2 * pairs] = [streams[2 * number].merge(streams[2 * number + 1]) for number in range(pairs)]
    assert_kernel(streams[0].points, points[::7], np.eye(2), 0.002, rng)
    assert_array_equal(points[streams[0].indices], streams[0].points)
    assert len(streams[0]._tiers) > 1
    assert len(streams[0]._held().ids) < 4000


def test_memory_does_not_follow_a_stream_that_keeps_growing(rng):
    stream, sizes = StreamingKernel(3, 0.05), []
    for step in range(60):
        sizes.append(len(stream.update(sphere(3000, rng) * [1.5**step, 1.1**step, 1])._held().ids))
    assert max(sizes[30:]) < 1.5 * max(sizes[:30])


@pytest.mark.parametrize("size", [10, 9000])
def test_nan_is_counted_and_a_bad_chunk_changes_nothing(size, rng):
    points = rng.random((size, 3))
    points[::10, 1], points[1, 2] = np.nan, np.inf
    stream = StreamingDiameter(3, 0.01).update(points).update(points)
    before = copy.deepcopy(stream)
    for chunk in (np.ones((5, 2)), np.vstack([5 * points, [1e200] * 3])):
        with pytest.raises(ValueError, match=r"shape \(n, 3\)|must lie within"):
            stream.update(chunk)
    with pytest.raises(ValueError, match="cannot merge"):
        stream.merge(StreamingDiameter(3, 0.1))
    assert (stream.count + stream.skipped, stream.skipped, stream.pair) == (2 * size, size // 5 + 2, before.pair)


def test_empty_streams():
    stream = StreamingDiameter(2, 0.1).update(np.full((5000, 2), np.nan))
    assert (stream.value, StreamingKernel(2, 0.1).points.shape) == (0, (0, 2))
    assert np.isnan(stream.farthest([0, 0])[0]).all()


@pytest.mark.parametrize("make", [lambda: StreamingKernel(6, 1e-4), lambda: epsilon_kernel(np.eye(3), 1e-9)])
def test_too_small_an_eps_is_refused(make):
    with pytest.raises(LimitError, match="larger eps"):
        make()


def test_a_stream_is_saved_and_resumed(tmp_path, rng):
    points, path = sphere(9000, rng), tmp_path / "state"
    StreamingKernel(3, 0.05).update(points[:5000]).update(points[5000:5010]).save(path)
    resumed = StreamingKernel.load(path).update(points[5010:])
    assert resumed.count == 9000
    assert_kernel(points[resumed.indices], points, np.eye(3), 0.05, rng)
    with pytest.raises(FormatError, match="no saved StreamingDiameter"):
        StreamingDiameter.load(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(FormatError, match="damaged"):
        StreamingKernel.load(path)


@pytest.mark.parametrize(("dim", "eps"), [(1, 0.1), (2, 1e-3), (3, 0.01), (4, 0.05), (6, 0.3)])
def test_the_net_has_a_direction_near_every_other(dim, eps, rng):
    net = direction_net(dim, 2 * eps / (1 + eps))
    assert (sphere(2000, rng, dim) @ net.T).max(axis=1).min() >= 1 / (1 + eps)
    assert len(net) < 2 * net_size(dim, eps)


def test_a_diameter_of_unit_vectors_takes_constant_room_and_constant_work_a_point(rng, monkeypatch):
    probes, work, held = [], [], []
    monkeypatch.setattr(extremes, "new_probe", lambda tree: probes.append(new_probe(tree)) or probes[-1])
    for count in (20_000, 160_000):
        probes.clear()
        stream = StreamingDiameter(4, 0.02)
        for chunk in np.split(sphere(count, rng, 4), count // 1000):
            held.append(len(stream.update(chunk)._held().ids))
        work.append(sum(probe.effort.nodes for probe in probes) / count)
        assert 1.02 * stream.value >= 2
    assert max(held) < 12_000
    assert work[1] < 1.3 * work[0]


def test_a_diameter_empties_its_full_sieve_into_the_net(rng):
    turns = rng.random((150, 2100, 1)) * 2 * np.pi
    points = np.concatenate([np.cos(turns), np.sin(turns)], axis=2)
    stream = StreamingDiameter(2, 0.002)
    for chunk in points:
        stream.merge(StreamingDiameter(2, 0.002).update(chunk))
    assert len(stream._waiting.ids) > 0
    assert len(stream._tiers) == 1
    assert len(stream._held().ids) < 5000
    assert 1.002 * stream.value >= 2
    assert_array_equal(points.reshape(-1, 2)[list(stream.pair[1:])], stream.endpoints)


def test_a_diameter_in_many_dimensions_falls_back_on_a_kernel(rng):
    points = rng.normal(size=(2500, 2)) @ rng.normal(size=(2, 16))
    assert diameter(points).distance <= 1.5 * StreamingDiameter(16, 0.5).update(points).value


WIDE_RANGES = [([1e16, 1, 1], 0), ([1, 1e-20, 1], 0), ([1e-9, 1e25, 1], 0), ([1e4, 1e-3, 1e-3], [1e15, 0, 0])]


@pytest.mark.parametrize(("scale", "offset"), WIDE_RANGES)
def test_a_large_or_far_axis_hides_no_other(scale, offset, rng):
    unit = rng.uniform(-0.5, 0.5, (5000, 3))
    points = unit * scale + offset
    for kernel in (points[epsilon_kernel(points, 0.05)], StreamingKernel(3, 0.05).update(points).points):
        assert_kernel((kernel - offset) / scale, (points - offset) / scale, np.eye(3), 0.05, rng)
    assert width(points).value == pytest.approx(min(scale), rel=0.02, abs=0)
    box = oriented_box(points)
    np.testing.assert_allclose(box.extents, np.sort(scale)[::-1], rtol=0.03)
    assert (np.abs((points - box.center) @ box.axes.T) <= 0.5001 * box.extents).all()


@pytest.mark.parametrize("degrees", [0, 45, 90, 135, 36.87])
def test_a_boxs_axes_keep_their_signs_from_frame_to_frame(degrees, rng):
    base = Rotation.from_euler("z", degrees, degrees=True).apply(rng.random((1500, 3)) * [4.5, 1.8, 1])
    axes = [oriented_box(rng.normal(base, 0.002)).axes for _ in range(6)]
    assert np.ptp(axes, axis=0).max() < 0.1
