import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

from data.simulate import rock_mesh, rock_scans
from pcloud import PcloudWarning, PointCloud, align, align_all
from pcloud.alignment.groups import Groups, Link
from pcloud.core.transforms import similarity
from tests.alignment.shapes import bracket, miss, moved, part_of, pose_of, random_pose
from tests.support import UTM, sphere

NOISE = 1e-4


def scan_of(mesh, count, rng, noise=NOISE):
    return rng.normal(mesh.sample(count, int(rng.integers(1000))).points, noise)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_two_partial_scans_come_together_from_any_pose(unit, rng):
    first, second = scan_of(rock_mesh(), 60_000, rng), scan_of(rock_mesh(), 12_000, rng)
    truth, target = unit * first[first[:, 0] > -0.03], unit * second[second[:, 0] < 0.03]
    source = moved(random_pose(rng, UTM * min(unit, 1)), truth)
    found = align(source, target)
    assert found.is_certain
    assert miss(found.matrix, source, truth) < unit * NOISE / 2
    assert_allclose(found.overlap, np.mean(truth[:, 0] < unit * 0.03), atol=0.06)
    assert 1 < found.rms / (unit * NOISE) < 2.5


@pytest.mark.parametrize("depth", [3, 30])
@pytest.mark.parametrize("model", [rock_mesh, bracket])
def test_a_dented_part_in_millimetres_lands_on_its_model_in_metres(model, depth, rng):
    surface = model().sample(50_000, 1)
    dent = depth * NOISE * np.exp(-np.sum((surface.points - surface.points[0]) ** 2, axis=1) / 0.02**2)
    along = (surface.points - surface.points[0]) @ -surface.normals[0] + surface.points @ [0.3, 0.2, 0.1]
    truth = rng.normal(surface.points - dent[:, None] * surface.normals, NOISE)[along < np.quantile(along, 0.6)]
    source = moved(random_pose(rng, factor=1000), truth)
    found = align(source, model(), scale=True)
    assert miss(found.matrix, source, truth) < NOISE / 5
    assert_allclose(np.linalg.det(found.matrix), 1e-9, rtol=1e-9)


@pytest.mark.parametrize("factor", [0.37, 1.02, 52.0])
def test_any_factor_is_found_between_two_whole_objects(factor, rng):
    truth = scan_of(rock_mesh(), 15_000, rng)
    source = moved(random_pose(rng, factor=factor), truth)
    found = align(source, scan_of(rock_mesh(), 20_000, rng), scale=True)
    assert found.is_certain
    assert miss(found.matrix, source, truth) < NOISE


@pytest.mark.parametrize("is_reversed", [False, True])
def test_a_part_is_found_in_clutter_and_among_strays(is_reversed, rng):
    others = [
        scan_of(rock_mesh(seed), 8000, rng) + 0.22 * np.array([seed % 2 * 2 - 1, seed // 2 - 1, 0])
        for seed in range(1, 5)
    ]
    table, strays = rng.uniform([-0.4, -0.4, -0.07], [0.4, 0.4, -0.07], (40_000, 3)), rng.uniform(-0.4, 0.4, (4000, 3))
    scene, pose = np.vstack([scan_of(rock_mesh(), 8000, rng), *others, table, strays]), random_pose(rng)
    model, corners = rock_mesh().transformed(pose), rock_mesh().points
    found = align(scene, model) if is_reversed else align(model, scene)
    assert found.is_certain
    assert miss(np.linalg.inv(found.matrix) if is_reversed else found.matrix, model.points, corners) < NOISE


def test_a_given_pose_is_only_refined(rng):
    truth, target = part_of(scan_of(rock_mesh(), 20_000, rng), 0.6, rng), scan_of(rock_mesh(), 20_000, rng)
    source = moved(pose := random_pose(rng), truth)
    rough = (pose_of([0.1, -0.1, 0.1], [0.005, 0, -0.005]) @ np.linalg.inv(pose)).round(4)
    found = align(source, target, initial=rough)
    assert found.is_certain
    assert miss(found.matrix, source, truth) < NOISE / 2
    assert_allclose(found.matrix[:3, :3] @ found.matrix[:3, :3].T, np.eye(3), atol=1e-12)
    with pytest.warns(PcloudWarning, match="overlap"):
        assert not align(source, target, initial=pose_of(shift=[50, 0, 0])).is_certain


def test_the_result_is_the_same_on_any_number_of_workers(rng):
    source, target = moved(random_pose(rng), scan_of(rock_mesh(), 9000, rng)), scan_of(rock_mesh(), 9000, rng)
    assert_array_equal(align(source, target, workers=1).matrix, align(source, target, workers=3).matrix)


def corridor(rng, count=15_000):
    around = np.abs(flat := sphere(count, rng, 2)).max(axis=1, keepdims=True)
    return np.column_stack([flat / around * [1, 1.5], rng.uniform(-6, 6, count)])


OPEN_SHAPES = {
    "plane": lambda rng: rng.uniform(-1, 1, (15_000, 3)) * [0, 3, 3],
    "pipe": lambda rng: np.column_stack([sphere(15_000, rng, 2), rng.uniform(-4, 4, 15_000)]),
    "corridor": corridor,
}


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("shape", OPEN_SHAPES)
def test_a_pose_that_can_slide_is_told_and_does_not(shape, noise, rng):
    source, target = (rng.normal(OPEN_SHAPES[shape](rng), noise) for _ in range(2))
    with pytest.warns(PcloudWarning, match="slide"):
        found = align(source + np.array([0.1, 0, 0.5]), target)
    assert not found.is_certain
    assert miss(found.matrix, source, source - [0.1, 0, 0]) < 0.1


@pytest.mark.parametrize("turn", [0.3, 2.0])
def test_a_symmetric_part_is_told_and_moves_least(turn, rng):
    prism = PointCloud.of(trimesh.creation.cylinder(0.05, 0.06, sections=4))
    truth = scan_of(prism, 10_000, rng)
    source = moved(pose_of([0, 0, turn], [0.3, 0, 0]), truth)
    with pytest.warns(PcloudWarning, match="symmetric"):
        found = align(source, prism)
    assert not found.is_certain
    assert miss(found.matrix, source, moved(pose_of([0, 0, round(2 * turn / np.pi) * np.pi / 2]), truth)) < NOISE


@pytest.mark.parametrize(("change", "cause"), [([-1, 1, 1], "mirror image"), (1.06, "scaled by 0.94")])
def test_a_part_of_the_wrong_hand_or_size_is_told(change, cause, rng):
    with pytest.warns(PcloudWarning, match=cause):
        assert not align(moved(random_pose(rng), scan_of(rock_mesh(), 15_000, rng) * change), rock_mesh()).is_certain


@pytest.mark.filterwarnings("ignore:.*another pose")
def test_a_thin_plate_is_held_by_its_rim(rng):
    plate = bracket()[:12]
    plate.points = plate.points * [1, 1, 0.05]
    truth = scan_of(plate, 15_000, rng)
    source = moved(random_pose(rng), truth)
    assert miss(align(source, plate).matrix, source, truth) < NOISE


def test_unrelated_scans_are_told(rng):
    with pytest.warns(PcloudWarning, match="guess"):
        assert not align(part_of(scan_of(rock_mesh(1), 20_000, rng), 0.5, rng), rock_mesh(2)).is_certain


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"source": np.empty((0, 3))}, "0 distinct points"),
        ({"target": np.ones((99, 3))}, "target has 1 distinct"),
        ({"source": np.full((99, 3), np.nan)}, "0 distinct points"),
        ({"source": np.outer(np.arange(500), [1, 2, 3])}, "one line"),
        ({"source": np.zeros((50, 2))}, "3 dimensions"),
        ({"initial": np.eye(3)}, r"shape \(4, 4\)"),
        ({"initial": np.diag([1, 1, 2, 1])}, "no similarity"),
        ({"initial": np.diag([1, 1, -1, 1])}, "mirrors"),
        ({"initial": pose_of(shift=[1, 2, 3]).T}, "transposed"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        align(**{"source": rock_mesh().points, "target": rock_mesh().points, **arguments})


def test_many_scans_come_into_the_frame_of_the_first_and_a_stranger_stays(rng):
    scans = rock_scans()
    scans = [scans[number] for number in rng.permutation(len(scans))]
    clouds = [cloud for cloud, _ in scans]
    with pytest.warns(PcloudWarning, match="scan 2 fits no other") as seen:
        found = align_all([*clouds[:2], scan_of(bracket(), 8000, rng), *clouds[2:]])
    stranger = found.pop(2)
    assert (len(seen), stranger.is_certain, stranger.matrix.tolist()) == (1, False, np.eye(4).tolist())
    assert_array_equal(found[0].matrix, np.eye(4))
    for one, (cloud, pose) in zip(found, scans, strict=True):
        assert one.is_certain
        assert miss(one.matrix, cloud.points, moved(np.linalg.inv(scans[0][1]) @ pose, cloud.points)) < NOISE


def test_scans_that_do_not_fit_the_first_still_fit_each_other(rng):
    (first, own), (second, other) = rock_scans()[:2]
    with pytest.warns(PcloudWarning, match="scan 0"):
        found = align_all([scan_of(bracket(), 8000, rng), first, second])
    assert not any(one.is_certain for one in found)
    assert miss(found[2].matrix, second.points, moved(np.linalg.inv(own) @ other, second.points)) < 2 * NOISE


def test_a_group_takes_the_pose_of_its_strongest_link(monkeypatch):
    """A weak link lies between two others, and agrees with both."""
    shifts, groups = [0.0, 2.5, 5.0], Groups([None, None])
    links = [
        Link(1, 0, similarity(shift=np.array([shift, 0, 0])), score, True)
        for shift, score in zip(shifts, (0.3, 0.01, 0.005), strict=True)
    ]
    monkeypatch.setattr(groups, "_gaps", lambda link, motions, _: np.abs(motions[:, 0, 3] - link.pose[0, 3]))
    support, motion = groups._best_offer(links, 1)
    assert (support > 0.3, motion[0, 3]) == (True, 0)
