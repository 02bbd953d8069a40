"""How the time grows on inputs that are quadratic for simpler methods."""

from collections.abc import Callable

import numpy as np

import pcloud
from benchmarks import shapes
from benchmarks.harness import seconds, show_table
from pcloud.dynamic import DynamicClosestPair

Job = Callable[[], object]


def line(count: int) -> Job:
    points = np.arange(count)[:, None] * np.ones(2)
    return lambda: pcloud.yao_graph(points, pcloud.ConeFan(2, 8))


def nearly_that_line(count: int) -> Job:
    points = np.arange(count)[:, None] * np.array([1, 1.0003])
    return lambda: pcloud.yao_graph(points, pcloud.ConeFan(2, 8))


def nearly_that_wall(count: int) -> Job:
    points = shapes.cube(count, 2)[:, [0, 0, 1]] * [1, 1.001, 1]
    return lambda: pcloud.yao_graph(points, pcloud.ConeFan(3, 24))


def wall(count: int) -> Job:
    points = shapes.cube(count, 2)[:, [0, 0, 1]]
    return lambda: pcloud.yao_graph(points, pcloud.ConeFan(3, 24))


def beside_a_wall(count: int) -> Job:
    points = shapes.cube(count, 2)[:, [0, 0, 1]]
    return lambda: pcloud.ConeIndex(points).query(points + np.array([1e-7, 0, 0]), pcloud.Cone([1, 0, 0], np.pi / 4))


def unit_vectors(dim: int, eps: float) -> Callable[[int], Job]:
    def make(count: int) -> Job:
        points = np.random.default_rng(0).normal(size=(count, dim))
        points /= np.linalg.norm(points, axis=1, keepdims=True)
        return lambda: pcloud.StreamingDiameter(dim, eps).update(points).value

    return make


def two_rows(count: int) -> Job:
    row = np.column_stack([np.arange(count), np.zeros(count)])
    return lambda: pcloud.closest_pair(row, row + np.array([0.3, 1]), method="grid", eps=0.01)


def moving_away(count: int) -> Job:
    gap = DynamicClosestPair(3)
    movers = list(gap.insert([2, 0.5, 0.5], 1))
    gap.insert(shapes.cube(count), 0)

    def hundred_steps() -> None:
        for _ in range(100):
            movers.append(gap.insert([2 + len(movers), 0.5, 0.5], 1))
            gap.remove(movers[-2])
            assert gap.pair.distance > 1

    return hundred_steps


INPUTS = {
    "yao_graph on the line x = y": line,
    "The same, at a slope of 1.0003": nearly_that_line,
    "yao_graph on the wall x = y": wall,
    "The same, at a slope of 1.001": nearly_that_wall,
    "A round cone that grazes that wall": beside_a_wall,
    "StreamingDiameter of unit vectors, d = 4, eps 0.01": unit_vectors(4, 0.01),
    "The same, d = 6, eps 0.1": unit_vectors(6, 0.1),
    "closest_pair on a grid, two parallel rows": two_rows,
    "DynamicClosestPair, 100 steps away from a cloud": moving_away,
}

if __name__ == "__main__":
    rows = []
    for name, make in INPUTS.items():
        make(5000)()
        small, large = (seconds(make(count), runs=3) for count in (20_000, 200_000))
        rows.append([name, small, large, large / small])
    show_table(["Input", "20,000 points (s)", "200,000 (s)", "ratio"], rows)
