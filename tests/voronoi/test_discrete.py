import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_array_equal

from pcloud.voronoi import discrete, discrete_upper_envelope, discrete_voronoi
from tests.support import UTM, clouds, distances, squared_distances


def nodes_of(grid):
    return np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1).reshape(-1, len(grid))


@given(clouds(dims=(1, 2, 3, 4), sizes=(1, 7, 150, 2500), kinds=("uniform", "lattice", "collinear", "repeated")))
def test_the_diagram_equals_brute_force(case):
    sites, rng = case
    grid = [np.unique(np.round(rng.uniform(-1, sites.max() + 1, rng.integers(1, 8)) * 2) / 2) for _ in sites.T]
    assert_array_equal(discrete_voronoi(sites, grid).ravel(), squared_distances(nodes_of(grid), sites).argmin(axis=1))


@pytest.mark.parametrize("inducted", range(4))
def test_every_split_into_subgrids_gives_the_same_envelope(inducted, rng, monkeypatch):
    monkeypatch.setattr(discrete, "_cost", lambda count, *_: count != inducted)
    monkeypatch.setattr(discrete, "_CELLS_AT_ONCE", 500)
    sites = rng.integers(-5, 5, (400, 3))
    weights = rng.integers(0, 30, 400)
    grid = [range(-3, 4), range(-2, 3), range(6)]
    assert_array_equal(
        discrete_upper_envelope(sites, weights, grid).ravel(), (nodes_of(grid) @ sites.T + weights).argmax(axis=1)
    )


def test_survey_coordinates_missing_rows_and_bad_grids():
    sites = np.array([[np.nan] * 3, [0, 0, 0], [0.003, 0, 0]]) + UTM
    grid = [UTM[0] + np.array([0.001, 0.002]), UTM[1:2], UTM[2:]]
    assert discrete_voronoi(sites, grid).ravel().tolist() == [1, 2]
    assert discrete_voronoi(sites[:1], grid).ravel().tolist() == [1, 1]
    with pytest.raises(ValueError, match="increasing"):
        discrete_voronoi([[0]], [[2, 1]])


def test_a_grid_that_spans_far_more_than_its_finest_steps(rng):
    sites = rng.random((300, 2)) + np.array([1e8, 0])
    sites[150:, 0] = np.nextafter(sites[:150, 0], np.inf)
    axes = [np.append(-1e8, 1e8 + np.linspace(0, 1, 62)), np.linspace(0, 1, 50)]
    between = distances(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2), sites)
    found = between[np.arange(len(between)), discrete_voronoi(sites, axes).ravel()]
    np.testing.assert_allclose(found, between.min(axis=1), rtol=1e-14)
    assert discrete_voronoi([[0], [2e-17]], [[-1, 0, 1.5e-17]]).tolist() == [0, 0, 1]
