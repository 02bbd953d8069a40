"""method="fan", the estimator of the 2006 paper."""

import itertools

import numpy as np
import pytest

from pcloud import ConeFan, estimate_normals, fit_surface
from tests.support import TILT, UTM, angles_between, degrees_off, grid, sphere

#: These tests are about directions, and many of their shapes have no side to find.
pytestmark = pytest.mark.filterwarnings("ignore::pcloud.SideWarning")


def test_it_is_the_smallest_fat_triangle_on_conic_neighbours(rng):
    points, fan = rng.normal(sphere(400, rng), 0.02), ConeFan(3, 24)
    for point, normal in zip(points[:25], estimate_normals(points, method="fan"), strict=False):
        offsets = points - point
        cones, lengths = fan.classify(offsets), np.linalg.norm(offsets, axis=1)
        nearest = [offsets[np.where(cones == cone, lengths, np.inf).argmin()] for cone in set(cones) - {-1}]
        one, other = np.array(list(itertools.combinations(nearest, 2))).transpose(1, 0, 2)
        angles = np.array([angles_between(*pair) for pair in ((one, other), (one, one - other), (other, other - one))])
        radii = np.where(
            angles.min(axis=0) > np.radians(20), np.linalg.norm(one - other, axis=1) / np.sin(angles[0]), np.inf
        )
        assert degrees_off(normal, np.cross(one, other)[radii.argmin()]) < 1e-6


def test_oversampling_along_lines_does_not_matter():
    heights, turns = np.meshgrid(np.linspace(-0.5, 0.5, 11), np.linspace(0, 2 * np.pi, 3000, endpoint=False))
    rings = np.sqrt(1 - heights**2) * np.array([np.cos(turns), np.sin(turns)])
    points = np.column_stack([*rings.reshape(2, -1), heights.ravel()]) @ TILT.T
    assert degrees_off(estimate_normals(points, at=points[::50], method="fan", orient="none"), points[::50]).max() < 8
    assert np.median(degrees_off(estimate_normals(points, method="pca", orient="none"), points)) > 45


def test_places_on_the_surface_and_signs(rng):
    points, places = sphere(3000, rng), sphere(200, rng)
    assert np.sum(estimate_normals(points + UTM, at=places + UTM, method="fan") * places, axis=1).min() > 0.98
    assert np.sum(estimate_normals(points, method="fan") * points, axis=1).min() > 0.98


def test_a_line_and_points_out_of_reach_have_no_normal():
    assert np.isnan(estimate_normals(np.outer(np.arange(50), TILT[0]), method="fan")).all()
    fit = fit_surface(np.vstack([grid(5), [[9, 9, 9], [np.nan] * 3]]), method="fan", max_radius=2)
    assert (fit.normals[:25] == [0, 0, 1]).all()
    assert np.isnan(np.column_stack(fit)[25:]).all()
    assert np.nanmax(fit.radius) <= 2
