"""Clouds whose right side is known, each with the evidence that "auto" should find."""

import numpy as np
from scipy.spatial.transform import Rotation
from trimesh import Trimesh, creation

from benchmarks.samplings import profiles
from data.simulate import lidar_sweep, profile_scan
from pcloud import PointCloud
from tests.support import TILT, UTM, box_surface, grid, sphere, torus

UP = np.array([0.0, 0.0, 1.0])


def room_from(rays):
    """What a scanner at the origin sees of a room."""
    reach = np.where(rays > 0, [3, 2.5, 1.3], [2, 1.5, 1.6]) / np.maximum(np.abs(rays), 1e-12)
    return rays * reach.min(axis=1, keepdims=True), -np.sign(rays) * np.eye(3)[reach.argmin(axis=1)]


def pixels():
    return (grid(120, 90) - [59.5, 44.5, -100]) / 100


def sweep(rng):
    cloud = lidar_sweep(16, int(rng.integers(99)))
    return cloud.points, cloud.normals


def turned_sweep(rng):
    return tuple(table @ TILT @ TILT @ TILT for table in sweep(rng))


def panorama(rng):
    return room_from(sphere(15_000, rng))


def noisy_wall_ahead(rng):
    return np.float32(pixels() * rng.normal(2, 0.003, (10_800, 1))), np.tile(-UP, (10_800, 1))


def exact_wall_as_an_image(rng):
    return PointCloud(2 * pixels(), metadata={"width": 120, "height": 90}), np.tile(-UP, (10_800, 1))


def moved(scene):
    def make(rng):
        points, truth = scene(rng)
        return points + UTM, truth

    return make


def terrain(height):
    def make(rng):
        places, step = rng.uniform(-1, 1, (2, 10_000)), 1e-6 * np.eye(2)[..., None]
        slopes = [(height(*(places + one)) - height(*places)) / 1e-6 for one in step]
        return np.column_stack([*places, height(*places)]), np.column_stack([-slopes[0], -slopes[1], np.ones(10_000)])

    return make


def street(rng):
    points, outward = box_surface(20_000, rng, (30, 8, 15))
    kept = (outward[:, 2] <= 0) & (outward[:, 0] == 0)
    return points[kept], -outward[kept]


def yard(rng):
    """Ground that goes on beneath a crate, a boulder and a pole, with a bridge deck above it."""
    ground, deck = rng.uniform([-5, -5, 0], [5, 5, 0], (16_000, 3)), rng.uniform([-5, -4.5, 1], [5, -3, 1], (2500, 3))
    (crate, sides), boulder = box_surface(3000, rng, (2, 1.5, 1)), sphere(2500, rng)
    pole = np.column_stack([sphere(1500, rng, 2), np.zeros(1500)])
    things = [
        crate + np.array([2, 2, 0.5]),
        boulder + np.array([-2, 0, 0.7]),
        pole / 4 + rng.uniform([3, -1, 0], [3, -1, 3], (1500, 3)),
    ]
    things, outward = np.vstack(things), np.vstack([sides, boulder, pole])
    is_seen = things[:, 2] > 0
    return np.vstack([ground, deck, things[is_seen]]), np.vstack([np.tile(UP, (18_500, 1)), outward[is_seen]])


def with_own_normals(rng):
    """A tenth of them are wrong."""
    points, outward = box_surface(10_000, rng, (6, 4, 2.5))
    return PointCloud(points, rng.normal(-outward, 0.3) * rng.choice([1, -1], (10_000, 1), p=[0.9, 0.1])), -outward


def with_useless_normals(scene, signs):
    def make(rng):
        points, truth = scene(rng)
        return PointCloud(points, truth * signs(truth, rng)[:, None]), truth

    return make


def ball(rng):
    return (points := sphere(8000, rng)), points


def raster_with_a_block(rng):
    points = grid(100) + np.array([-20, 5, 30])
    points[(np.abs(points[:, :2] - [30, 50]) < 4).all(axis=1), 2] += 9
    return points, np.tile(UP, (len(points), 1))


def rounded_ball(rng):
    points, truth = ball(rng)
    return np.round(points + UTM, 2), truth


def denser_at_one_end(rng):
    points = sphere(20_000, rng)
    points = points[rng.random(20_000) < 0.02 + (points[:, 0] + 1) ** 2 / 4]
    return points, points


def washer_in_a_gradient(rng):
    cloud = PointCloud.of(creation.annulus(0.4, 1, 0.7, sections=9)).sample(60_000, int(rng.integers(99)))
    is_kept = rng.random(60_000) < 0.02 + (cloud.points @ TILT[0] + 1.1) ** 2 / 5
    return cloud.points[is_kept], cloud.normals[is_kept]


def few_dense_profiles(rng):
    cloud = profiles(Trimesh((ball := creation.icosphere(4)).vertices * [1, 0.7, 1.2] @ TILT, ball.faces), 0.1, 60)
    return cloud.points, cloud.normals


def profiles_of_a_washer(rng):
    """Its density varies less among directions than in space, but it has two layers."""
    washer, turn = creation.annulus(0.4, 1, 0.7, sections=9), Rotation.from_quat(rng.normal(size=4))
    cloud = profiles(Trimesh(turn.apply(np.array(washer.vertices)), washer.faces), 0.05, 12)
    return cloud.points, cloud.normals


def holed(rng):
    points = sphere(10_000, rng)
    points = points[(points[:, 2] < 0.7) & (points[:, 0] < 0.9)]
    return points, points


def with_strays(reach):
    def make(rng):
        points, truth = box_surface(12_000, rng, (3, 2, 1))
        return np.vstack([rng.normal(points, 0.003), rng.uniform(-reach, reach, (2400, 3)) * [1.5, 1, 0.5]]), truth

    return make


def scanned_twice(shift):
    def make(rng):
        points, truth = torus(30_000, rng)
        return rng.normal(points + shift * TILT[0] * (np.arange(30_000) % 2)[:, None], 0.001), truth

    return make


def overlapping_halves(rng):
    points = sphere(30_000, rng)
    halves = points[:15_000][points[:15_000, 0] < 0.4], points[15_000:][points[15_000:, 0] > -0.4]
    return np.vstack([halves[0], 1.04 * halves[1]]), np.vstack(halves)


def at_random(truth, rng):
    return rng.choice([-1, 1], len(truth))


SCENES = {
    "a room with normals": (with_own_normals, "normals"),
    "a sweep": (sweep, "scanner"),
    "a turned sweep": (turned_sweep, "scanner"),
    "a sweep with random normals": (with_useless_normals(sweep, at_random), "scanner"),
    "a panorama": (panorama, "scanner"),
    "a depth frame": (lambda rng: room_from(pixels() * [4, 4, 1]), "scanner"),
    "a wall straight ahead": (noisy_wall_ahead, "scanner"),
    "an exact wall as an image": (exact_wall_as_an_image, "scanner"),
    "a moved sweep": (moved(sweep), "shape"),
    "a moved panorama": (moved(panorama), "shape"),
    "a street": (moved(street), "ground"),
    "a yard": (yard, "shape"),
    "a level grid above the origin": (lambda rng: (2 * pixels(), np.tile(UP, (10_800, 1))), "ground"),
    "a raster with a block": (raster_with_a_block, "shape"),
    "a hillside": (terrain(lambda x, y: 5 + 2 * x + 0.2 * np.sin(4 * y)), "ground"),
    "a steep valley": (moved(terrain(lambda x, y: 2 * np.abs(x))), "ground"),
    "a crater": (terrain(lambda x, y: x * x + y * y), "ground"),
    "a ball": (ball, "outward"),
    "a rounded ball at a survey offset": (rounded_ball, "outward"),
    "a ball with random normals": (with_useless_normals(ball, at_random), "outward"),
    "a ball with upward normals": (with_useless_normals(ball, lambda truth, rng: np.sign(truth[:, 2])), "outward"),
    "a ball that is denser at one end": (denser_at_one_end, "outward"),
    "a ball with holes": (holed, "outward"),
    "a box": (lambda rng: box_surface(10_000, rng, (3, 2, 1)), "outward"),
    "a line scan": (lambda rng: (profile_scan(), profile_scan()), "outward"),
    "a line scan of a washer": (profiles_of_a_washer, "outward"),
    "a washer in a gradient": (washer_in_a_gradient, "outward"),
    "a few dense profiles": (few_dense_profiles, "outward"),
    "strays near": (with_strays(1.2), "outward"),
    "strays far": (with_strays(5), "outward"),
    "scanned twice": (scanned_twice(0.015), "outward"),
    "scanned twice, farther apart": (scanned_twice(0.05), "outward"),
    "overlapping halves": (overlapping_halves, "outward"),
}

#: Their shape would suit the other side too, or a camera at the origin, so their right side may be called a guess.
#: So may that of a cloud in which many points belong to no surface, or lie on a few coarse lines.
OPEN_TO_DOUBT = (
    "a box",  # Evenly sampled, it could be an empty room.
    "a street",
    "a level grid above the origin",
    "a hillside",
    "a crater",
    "a line scan of a washer",
    "strays near",
    "strays far",
)


def share_right(normals, truth):
    return np.mean(np.sum(normals[: len(truth)] * truth, axis=1) > 0)
