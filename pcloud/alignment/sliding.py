"""Whether the shape of an overlap fixes a pose (Gelfand, Ikemoto, Rusinkiewicz and Levoy, 2003)."""

import numpy as np
from scipy.linalg import eigh

from pcloud.alignment.contacts import fits_of
from pcloud.alignment.motions import Freedom, jacobians, metric_of, moments_of
from pcloud.alignment.search import Pairing
from pcloud.base.arrays import Floats
from pcloud.core.transforms import moved_points, turned_vectors

#: A pose slides if some motion has less than this share of its square along the normals.
LEAST_GRIP = 0.004


def grip_of(pairing: Pairing, pose: Floats, freedom: Freedom) -> float:
    """The least such share. Each term has one normal from each scan, so that their noise cancels."""
    small, large, nodes, pose = pairing.small, pairing.large, pairing.nodes(), pairing.own_way(pose)
    pairs, fits, _ = fits_of(pose[None], small, nodes, large, pairing.workers)
    if fits.sum() < freedom.motions:
        return 0.0
    points, theirs = moved_points(pose, small.points[nodes]), large.normals[pairs.nearest[0]]
    points, own = (points - fits[0] @ points / fits.sum()) / large.spacing, turned_vectors(pose, small.normals[nodes])
    return _least_grip(points, own, theirs, fits[0], freedom.motions)


def grip_on_faces(points: Floats, normals: Floats) -> float:
    """The same for points on a mesh, whose narrow faces a sketch does not show."""
    if len(points) < 100:
        return 0.0
    return _least_grip(
        (points - points.mean(axis=0)) / points.std(axis=0).max(), normals, normals, np.ones(len(points)), 6
    )


def _least_grip(points: Floats, own: Floats, theirs: Floats, weights: Floats, motions: int) -> float:
    products = jacobians(points, own).T * (weights * np.sign(np.sum(own * theirs, axis=1))) @ jacobians(points, theirs)
    metric = metric_of(moments_of(points, weights)) + 1e-6 * np.eye(len(products))
    return float(eigh((products + products.T)[:motions, :motions] / 2, metric[:motions, :motions])[0][0])
