"""Right sides and calibration on simulated surveys of another seed than the networks learned from.

usage: python -m benchmarks.sides [SURVEYS]      (needs the "training" group, but not PyTorch)
"""

import sys
import warnings
from collections import defaultdict
from itertools import pairwise

import numpy as np

import pcloud
from benchmarks.harness import show_table
from training.sides.poses import random_pose
from training.sides.surveys import HARD, PLAIN, USUAL, simulate

SEED, SCORED, RIGHT = (1, 0), 500, 0.85
CONFIDENCES = (0, 0.3, 0.6, 0.8, 0.9, 0.97, 1)


def judge(number: int) -> tuple[str, float, bool, np.ndarray]:
    """The kind of survey; its share of right signs; whether it was called a guess; and some points' outcomes."""
    rng, (kind, survey) = np.random.default_rng(number), simulate([HARD, PLAIN, *[USUAL] * 5][number % 7], SEED, number)
    origin, turn = random_pose(rng, kind, survey.points[np.isfinite(survey.sides[:, 0])], survey.station, survey.axes)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = pcloud.fit_surface((survey.points - origin) @ turn)
    cosines = np.sum(fit.normals * (survey.sides @ turn), axis=1) / (np.linalg.norm(survey.sides, axis=1) + 1e-12)
    rows = np.flatnonzero(np.abs(cosines) > 0.3)
    some = rng.choice(rows, SCORED)
    is_told = any(one.category is pcloud.SideWarning for one in caught)
    return kind, np.mean(cosines[rows] > 0), is_told, np.column_stack([fit.side_confidence[some], cosines[some] > 0])


def outcomes(name: str, results: list[tuple[float, bool]]) -> list[object]:
    shares, told = np.array(results).T
    cells = (np.sum(((shares >= RIGHT) == right) & (told == is_told)) for right in (1, 0) for is_told in (0, 1))
    return [name, *map(int, cells)]


if __name__ == "__main__":
    by_kind, points = defaultdict(list), []
    for kind, share, is_told, some in map(judge, range(int(sys.argv[1]) if sys.argv[1:] else 420)):
        for name in (kind.replace("_", " "), "**all**"):
            by_kind[name].append((share, is_told))
        points.append(some)
    header = ["Surveys", "right", "right, but told", "wrong in silence", "wrong, and told"]
    show_table(
        header, [outcomes(name, by_kind[name]) for name in sorted(by_kind, key=lambda name: name.replace("*", "~"))]
    )
    confidences, are_right = np.vstack(points).T
    bands = np.digitize(confidences, CONFIDENCES[1:-1]) == np.arange(len(CONFIDENCES) - 1)[:, None]
    rows = [["share of the points", *(f"{band.mean():.1%}" for band in bands)]]
    rows.append(["promised to be right", *(f"{(1 + confidences[band].mean()) / 2:.1%}" for band in bands)])
    rows.append(["right", *(f"{are_right[band].mean():.1%}" for band in bands)])
    show_table(["Side confidence", *(f"{low} to {high}" for low, high in pairwise(CONFIDENCES))], rows)
