import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st

from pcloud import LimitError, PointCloud
from pcloud.voronoi import SegmentVoronoi
from pcloud.voronoi.capsules import capsule_gauges, two_nearest
from tests.support import ARRANGEMENTS, TILT, UTM, make_segments, places_near, seeds, segment_distances, sphere


@pytest.mark.parametrize(("dim", "eps", "offset"), [(2, 0.02, 0), (2, 1, 0), (3, 0.3, 0), (3, 0.5, UTM)])
@pytest.mark.parametrize("kind", ARRANGEMENTS)
def test_the_bound_holds_everywhere_and_the_cover_has_no_holes(kind, dim, eps, offset, rng):
    segments = make_segments(kind, 8, dim, rng) + offset
    on = segments[:, 0] + rng.random((200, 8, 1)) ** 3 * (segments[:, 1] - segments[:, 0])
    near = (on + rng.normal(size=on.shape) * 10.0 ** rng.uniform(-7, 0, (200, 8, 1))).reshape(-1, dim)
    places = np.vstack([near, places_near(segments.reshape(-1, dim), rng, 400)])
    diagram = SegmentVoronoi(segments, eps)
    (found, rows), exact = diagram.query(places), segment_distances(segments, places)
    np.testing.assert_allclose(found, exact[np.arange(len(places)), rows], atol=1e-12)
    assert (found <= (1 + eps) * exact.min(axis=1) + 1e-12).all()
    centres, axes, representatives = diagram.cells()
    for place, row in zip(near[::100], rows[: len(near) : 100], strict=True):
        shares = np.sum(axes * (place - centres)[:, None], axis=2) / np.sum(axes**2, axis=2)
        assert row in representatives[np.linalg.norm(shares, axis=1) <= 1]


@pytest.mark.parametrize("dim", [2, 3])
def test_cells_between_parallel_segments_are_long_and_grow_slowly(dim):
    turn = np.linalg.qr(TILT[:dim, :dim])[0]
    pairs = (
        np.array([[[0, 0, 0], [1, 0, 0]], [[0, gap, 0], [1, gap, 0]]])[..., :dim] @ turn for gap in (1e-2, 1e-4, 1e-6)
    )
    wide, narrow, narrowest = (SegmentVoronoi(pair, 0.5) for pair in pairs)
    assert narrow.leaf_count < 5 * wide.leaf_count  # Square cells would take 100 times as many.
    assert narrowest.leaf_count < 3 * narrow.leaf_count
    lengths = np.linalg.norm(narrowest.cells().axes, axis=2)
    assert (lengths.max(axis=1) / lengths.min(axis=1)).max() > 10_000


def touching(kind, rng):
    if kind == "polyline":
        return rng.normal(size=(25, 2)).cumsum(axis=0)
    if kind == "star":
        return np.stack([np.zeros((20, 3)), sphere(20, rng)], axis=1) + UTM
    if kind == "overlapping":
        return rng.integers(0, 4, (14, 2, 2))
    return PointCloud.of(trimesh.creation.icosphere(0))


@pytest.mark.parametrize("kind", ["polyline", "star", "overlapping", "mesh"])
def test_segments_may_touch_cross_and_overlap(kind, rng):
    diagram = SegmentVoronoi(touching(kind, rng), 0.5)
    segments = diagram.segments
    on = segments[:, 0] + rng.choice([0, 1, 0.5, 0.01], (60, len(segments), 1)) * (segments[:, 1] - segments[:, 0])
    places = (on + rng.normal(size=on.shape) * 10.0 ** rng.uniform(-8, 0, (60, 1, 1))).reshape(-1, diagram.dim)
    (found, rows), exact = diagram.query(places), segment_distances(segments, places)
    np.testing.assert_allclose(found, exact[np.arange(len(places)), rows], atol=1e-12)
    assert (found <= 1.5 * exact.min(axis=1) + 1e-12).all()
    assert len(segments) < diagram.leaf_count < 5000 * len(segments)


def test_too_large_a_diagram_is_refused(rng, monkeypatch):
    monkeypatch.setenv("PCLOUD_MEMORY_LIMIT", "2MB")
    for segments, eps in ((make_segments("random", 50, 3, rng), 1e-4), (make_segments("griddle", 40, 3, rng), 1)):
        with pytest.raises(LimitError, match="would take about"):
            SegmentVoronoi(segments, eps)


def test_one_segment_or_none():
    assert SegmentVoronoi([[[0, 0], [1, 0]], [[np.nan] * 2] * 2], 0.1).query([9, 0])[0].tolist() == [8]
    assert SegmentVoronoi(np.empty((0, 2, 2)), 0.1).query([9, 0])[0].tolist() == [np.inf]


def feature_size(segments, place):
    return two_nearest(segments, np.arange(len(segments)), place, np.empty(len(place)))[2]


def gauges(segments, place, radius, vectors):
    capsule_gauges(segments, np.arange(len(segments)), place, radius, vectors, found := np.empty(len(vectors)))
    return found


def rim(segments, place, radius, scale, rng):
    """Points on the boundary of a scaled capsule, some of them along the segments."""
    vectors = np.vstack([sphere(60, rng, len(place)), *(sign * np.diff(segments, axis=1)[:, 0] for sign in (1, -1))])
    return place + scale * vectors / gauges(segments, place, radius, vectors)[:, None]


@st.composite
def scenes(draw):
    rng = np.random.default_rng(draw(seeds))
    segments = make_segments(rng.choice(ARRANGEMENTS), rng.choice([2, 4]), dim := int(rng.choice([2, 3])), rng)
    place = segments[0, 0] + rng.uniform(-0.2, 1.2) * (segments[0, 1] - segments[0, 0])
    return segments, place + sphere(1, rng, dim)[0] * 10 ** rng.uniform(-3, 0), rng.uniform(0.02, 0.98), rng


many = settings(max_examples=300)


@many
@given(scenes())
def test_lemma_4_an_expanded_capsule_holds_those_that_it_meets(scene):
    segments, x, scale, rng = scene
    radius = 10 ** rng.uniform(-4, 0)
    for touch in rim(segments, x, radius, scale, rng)[::8]:
        for y in touch + (rim(segments, touch, radius, scale, rng)[::8] - touch) * rng.uniform(0.5, 3):
            if gauges(segments, y, radius, (touch - y)[None])[0] <= scale:
                reach = gauges(segments, x, radius, rim(segments, y, radius, scale, rng) - x).max()
                assert reach <= scale * (3 + scale) / (1 - scale) * (1 + 1e-9)


@many
@given(scenes())
def test_lemmas_5_to_7_feature_size_and_nearest_segment_change_little_in_a_capsule(scene):
    segments, x, scale, rng = scene
    size = feature_size(segments, x)
    places = rim(segments, x, size, scale, rng)
    exact = segment_distances(segments, places)
    sizes = np.array([feature_size(segments, place) for place in places])
    np.testing.assert_allclose(sizes, np.sort(exact)[:, 1], atol=1e-14)
    assert (np.abs(sizes - size) <= np.linalg.norm(places - x, axis=1) * (1 + 1e-9)).all()
    assert (np.abs(sizes - size) <= scale * size * (1 + 1e-9)).all()
    own = exact[:, segment_distances(segments, x[None]).argmin()]
    assert (own <= (1 + scale) / (1 - scale) * exact.min(axis=1) * (1 + 1e-9)).all()
