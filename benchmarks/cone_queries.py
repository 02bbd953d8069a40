"""A million exact cone and fan queries, beside SciPy's plain nearest neighbour. Each time includes the build."""

import numpy as np
from scipy.spatial import cKDTree

from benchmarks import shapes
from benchmarks.harness import THREADS, seconds, show_table
from pcloud import Cone, ConeFan, ConeIndex

CONE, FAN = Cone([1, 2, 3], np.radians(30)), ConeFan(3, 20)


def compare(name: str, points: np.ndarray, queries: np.ndarray) -> list[object]:
    peer = seconds(lambda: cKDTree(points).query(queries, workers=THREADS))
    plain = seconds(lambda: ConeIndex(points, workers=THREADS).query(queries, workers=THREADS))
    cone = seconds(lambda: ConeIndex(points, workers=THREADS).query(queries, CONE, workers=THREADS))
    fan = seconds(lambda: ConeIndex(points, workers=THREADS).query_fan(queries, FAN, workers=THREADS), runs=1)
    return [name, peer, plain, cone, cone / peer, fan, fan / cone]


if __name__ == "__main__":
    compare("warm-up", shapes.cube(99), shapes.cube(99))
    rows = []
    for kind, make in (("surface", shapes.surface), ("cube", shapes.cube)):
        pairs = zip(*(shapes.both_orders(make(shapes.MILLION, seed=seed)) for seed in (0, 1)), strict=True)
        rows += [compare(f"{kind}, {order}", points, queries) for (order, points), (_, queries) in pairs]
    header = [
        "SciPy, no cone (s)",
        "no cone (s)",
        "30° cone (s)",
        "cone / SciPy",
        f"{len(FAN)}-cone fan (s)",
        "fan / cone",
    ]
    show_table(["1M points, 1M other queries", *header], rows)
