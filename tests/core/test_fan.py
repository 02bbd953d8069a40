import itertools

import numpy as np
import pytest

from pcloud import Cone, ConeFan, LimitError, SimplicialCone
from tests.support import angles_between, sphere

FANS = [(1, 2), (2, 3), (2, 8), (2, 61), (3, 6), (3, 20), (3, 200), (4, 50), (6, 12)]


@pytest.mark.parametrize(("dim", "count"), FANS)
def test_every_direction_is_in_one_cone_that_holds_its_axis(dim, count, rng):
    fan = ConeFan(dim, count)
    on_boundaries = np.array([v for v in itertools.product([-1.0, 0, 1], repeat=dim) if any(v)])
    cones = fan.classify(np.vstack([on_boundaries, sphere(5000, rng, dim)]))
    assert len(fan) >= count
    assert set(cones) == set(range(len(fan)))
    assert np.array_equal(fan.classify(fan.axes), np.arange(len(fan)))
    for scale in (2.0**-1000, 2.0**1000):
        assert np.array_equal(fan.classify(on_boundaries * scale), cones[: len(on_boundaries)])


@pytest.mark.parametrize("fan", [*(ConeFan(*size) for size in FANS[1:-1]), ConeFan.orthants(3)], ids=repr)
def test_the_diameter_bounds_every_pair_and_is_nearly_reached(fan, rng):
    corners = np.array([v for v in itertools.product([-1.0, 0, 1], repeat=fan.dim) if any(v)]).repeat(40, axis=0)
    vectors = np.vstack([sphere(200 * len(fan), rng, fan.dim), corners + rng.normal(0, 1e-6, corners.shape)])
    cones = fan.classify(vectors)
    widest = max(angles_between(v[:, None], v[None]).max() for v in (vectors[cones == c] for c in range(len(fan))))
    assert 0.93 * fan.diameter < widest <= fan.diameter + 1e-12


def test_a_sector_holds_its_first_ray_and_orthants_go_by_sign():
    assert ConeFan(2, 8).classify([[1, 0], [1, 1], [0, 1], [-1, 0], [1, -1]]).tolist() == [0, 1, 2, 4, 7]
    assert ConeFan.orthants(2).classify([[0, 1], [-1, 0], [0, -1], [-1, -1]]).tolist() == [0, 1, 2, 3]
    assert ConeFan(2, 4).classify([[0, 0], [np.nan, 1], [np.inf, 1]]).tolist() == [-1, -1, -1]


@pytest.mark.parametrize("make", [lambda: ConeFan(3, 10**9), lambda: ConeFan.orthants(40), lambda: ConeFan(1, 3)])
def test_too_many_cones_are_refused(make):
    with pytest.raises(LimitError):
        make()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Cone([0, 0], 1), "not zero"),
        (lambda: Cone([0, 1], 30), "radians"),
        (lambda: Cone([[0, 1]] * 3, [1, 1]), "one for each axis"),
        (lambda: SimplicialCone([[1, 1], [2, 2]]), "independent"),
        (lambda: SimplicialCone([[1, 0, 0], [0, 1, 0]]), "shape"),
    ],
)
def test_a_bad_cone_is_refused_with_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
