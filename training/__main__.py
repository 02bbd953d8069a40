"""Make the weights of the fan estimator from simulated scans alone.

usage: python -m training [--seed N] [--share FRACTION] [--output FILE]

It takes about an hour on two cores, and 14 GB of memory. The grades that it prints are those of other scans than
it learns from: choose among runs by them.
"""

import argparse
import ctypes
import functools
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from pcloud.normals.cone import EFFORTS
from pcloud.normals.network import refine
from pcloud.normals.weights import SHIPPED, Model, save_model
from training.descent import train_gauge, train_round
from training.grading import apply_gauge, grades
from training.lessons import prepare
from training.networks import RoundModule


class Course(NamedTuple):
    width: int
    steps: int
    rate: float


#: The first round runs by default, so it is narrow. Each later one starts from the one before.
COURSES = (Course(24, 70_000, 1e-2), Course(32, 25_000, 5e-3), Course(32, 12_000, 3e-3))
SCANS, GRADED_SCANS, GAUGE_STEPS = 1600, 200, 8000
THREADS = 2


def train(seed: int, share: float) -> Iterator[Model]:
    """Gives the model after each round."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    rng, report = np.random.default_rng(seed), functools.partial(print, flush=True)
    taught = prepare((seed, 0), max(round(share * SCANS), 1), THREADS)
    graded = prepare((0, 1), max(round(share * GRADED_SCANS), 1), THREADS)
    report(f"{len(taught.sites):,} scans of {len(taught.slots):,} points")

    gauge = train_gauge(taught, max(round(share * GAUGE_STEPS), 1), rng, report)
    for lessons in (taught, graded):
        apply_gauge(gauge, lessons)
    report(f"first pass: {grades(graded)}")

    certain, rounds, previous = EFFORTS["best"].certain, [], None
    for number, course in enumerate(COURSES, start=1):
        module = RoundModule(course.width)
        if previous is not None:
            module.start_from(previous)
        train_round(module, taught, certain, max(round(share * course.steps), 1), course.rate, rng, report)
        rounds.append((previous := module).exported())
        for lessons in (graded, taught) if number < len(COURSES) else (graded,):
            refine(lessons.planes, lessons.verdicts, lessons.slots, rounds[-1], certain, THREADS)
        report(f"round {number}: {grades(graded)}")
        yield Model(gauge.exported(), tuple(rounds))


def _keep_freed_memory() -> None:
    """glibc hands each large tensor back to the system, and faulting it in again takes a third of a step."""
    if sys.platform == "linux":
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 1 << 29)
        ctypes.CDLL(None).mallopt(mmap_threshold, 1 << 25)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--share", type=float, default=1.0, help="of the scans and steps, for a quick trial")
    parser.add_argument("--output", type=Path, default=SHIPPED)
    arguments = parser.parse_args()
    _keep_freed_memory()
    for model in train(arguments.seed, arguments.share):
        save_model(arguments.output, model)
