"""Aligning two partial scans of the bunny, of 50,000 points each, beside KISS-Matcher, small_gicp and Open3D."""

from collections.abc import Callable, Iterator

import kiss_matcher
import numpy as np
import open3d
import small_gicp
from scipy.spatial.transform import Rotation

import pcloud
from benchmarks import shapes
from benchmarks.harness import THREADS, quiet, seconds, show_table
from pcloud.core.transforms import moved_points, similarity

#: The bunny is scaled to a diagonal of 10, which suits the peers' defaults. The voxel is theirs for a global search.
COUNT, SIZE, NOISE, VOXEL, PAIRS = 50_000, 10.0, 0.005, 0.15, 5
Method = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def pairs() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """A source, a target, and the true pose. They overlap by a little over half."""
    mesh = pcloud.read(shapes.shipped_mesh("bunny.obj"))
    mesh.points = (mesh.points - mesh.points.mean(axis=0)) * SIZE / np.linalg.norm(np.ptp(mesh.points, axis=0))
    for seed in range(PAIRS):
        rng, parts = np.random.default_rng(seed), []
        direction = rng.normal(size=3)
        for side in (1, -1):
            points = mesh.sample(round(COUNT / 0.7), 2 * seed + (side > 0)).points
            parts.append(rng.normal(points[rng.permutation(np.argsort(side * points @ direction)[:COUNT])], NOISE))
        truth = similarity(Rotation.from_quat(rng.normal(size=4)).as_matrix(), rng.normal(size=3))
        yield moved_points(np.linalg.inv(truth), parts[0]), parts[1], truth


def with_small_gicp(source: np.ndarray, target: np.ndarray, start: np.ndarray) -> np.ndarray:
    options = {"downsampling_resolution": VOXEL / 5, "max_correspondence_distance": VOXEL, "num_threads": THREADS}
    return small_gicp.align(target, source, start, **options).T_target_source


def with_kiss_matcher(source: np.ndarray, target: np.ndarray, _: np.ndarray) -> np.ndarray:
    matcher = kiss_matcher.KISSMatcher(kiss_matcher.KISSMatcherConfig(VOXEL))
    found = matcher.estimate(source.astype(np.float32), target.astype(np.float32))
    return with_small_gicp(source, target, similarity(np.array(found.rotation), np.array(found.translation)))


def with_open3d(source: np.ndarray, target: np.ndarray, _: np.ndarray) -> np.ndarray:
    """As in its tutorial: FPFH, RANSAC, and point-to-plane ICP."""
    steps, near = open3d.pipelines.registration, open3d.geometry.KDTreeSearchParamHybrid
    clouds = [pcloud.PointCloud(points).to_open3d() for points in (source, target)]
    thinned = [cloud.voxel_down_sample(VOXEL) for cloud in clouds]
    for cloud in (*thinned, clouds[1]):
        cloud.estimate_normals(near(2 * VOXEL, 30))
    features = [steps.compute_fpfh_feature(cloud, near(5 * VOXEL, 100)) for cloud in thinned]
    checks = [
        steps.CorrespondenceCheckerBasedOnEdgeLength(0.9),
        steps.CorrespondenceCheckerBasedOnDistance(1.5 * VOXEL),
    ]
    rough = steps.registration_ransac_based_on_feature_matching(*thinned, *features, True, 1.5 * VOXEL, checkers=checks)
    return steps.registration_icp(
        *clouds, 0.4 * VOXEL, rough.transformation, steps.TransformationEstimationPointToPlane()
    ).transformation


METHODS: dict[str, Method] = {
    "pcloud": lambda source, target, _: pcloud.align(source, target, workers=THREADS).matrix,
    "KISS-Matcher, then small_gicp": with_kiss_matcher,
    "Open3D": with_open3d,
    "pcloud, from 2° off": lambda source, target, start: (
        pcloud.align(source, target, initial=start, workers=THREADS).matrix
    ),
    "small_gicp, from 2° off": with_small_gicp,
}


def measure(method: Method, source: np.ndarray, target: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    start = similarity(Rotation.from_rotvec([0.02, 0.02, 0.02]).as_matrix()) @ truth
    misses = moved_points(method(source, target, start) - truth, source)
    return seconds(lambda: method(source, target, start), runs=2), np.sqrt(np.mean(np.sum(misses**2, axis=1))) / NOISE


if __name__ == "__main__":
    with quiet():
        found = np.array([[measure(method, *pair) for method in METHODS.values()] for pair in pairs()])
    rows = zip(
        METHODS,
        *np.median(found, axis=0).T,
        (f"{count} of {PAIRS}" for count in (found[..., 1] < 10).sum(axis=0)),
        strict=True,
    )
    show_table(["Median of the pairs", "seconds", "error, in deviations of the noise", "found"], rows)
