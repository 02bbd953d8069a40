"""The halo that tiles choose when they are given no max_radius."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from pcloud import estimate_normals
from pcloud.normals.fits import check_settings
from pcloud.tiled.normals import halo_for
from tests.support import TILT, degrees_off, grid

SETTINGS = check_settings("cone", "standard", None, None, 1)


@pytest.mark.parametrize("noise", [0, 0.005, 0.02])
@pytest.mark.parametrize("unit", [1, 1000])
def test_smooth_ground_gets_no_halo_for_the_widest_fits_that_it_would_allow(noise, unit, rng):
    x, y = 80 * rng.random((2, 100_000))
    points = unit * np.column_stack([x, y, rng.normal(20 * np.sin(x / 90) * np.cos(y / 70), noise)])
    first_look = np.median(cKDTree(points).query(points[:500], 30)[0][:, -1])
    assert 15 < halo_for(SETTINGS, points) / first_look < 20


@pytest.mark.parametrize("copies", [40, 150])
def test_clumps_get_room_for_their_means(copies, rng):
    points = rng.normal(grid(20).repeat(copies, axis=0), 0.02) @ TILT.T
    normals = estimate_normals(points, orient="none", max_radius=halo_for(SETTINGS, points))
    assert np.median(degrees_off(normals, TILT[:, 2])) < 5
