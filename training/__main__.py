"""Make the weights of the fan estimator from simulated scans alone.

usage: python -m training [--seed N] [--share FRACTION] [--output FILE]

It takes about two hours on two cores, and 14 GB of memory. The grades that it prints are those of other scans than
it learns from: choose among runs by them.
"""

import argparse
import ctypes
import functools
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from pcloud.normals.cone import EFFORTS
from pcloud.normals.interpolation import CLUE_SCALES
from pcloud.normals.network import refine
from pcloud.normals.voting import CLUES
from pcloud.normals.weights import SHIPPED, Model, save_model
from training.descent import train_gate, train_gauge, train_round
from training.grading import apply_gauge, grades
from training.lessons import prepare
from training.networks import GaugeModule, RoundModule, resume
from training.scanners import SCANNERS, WITH_DENSE_SCANS, WITH_PLAIN_SURFACES, Sensors
from training.trials import hold_trials


class Term(NamedTuple):
    """One pass through the gauge and all rounds, on scans of its own."""

    sensors: Sensors
    series: int
    scans: int
    gauge_steps: int
    steps: tuple[int, ...]  # for each round
    rates: tuple[float, ...]
    gate_steps: tuple[int, ...]  # for each pass


#: The first round runs by default, so it is narrow.
WIDTHS, GAUGE_WIDTH, GATE_WIDTH = (24, 32, 32), 24, 48
#: The first term is long. The second adds plain surfaces. The third has points that the gate has settled; it leaves
#: the rounds alone, since they then learn to keep the terraces of real depth frames.
TERMS = (
    Term(SCANNERS, 0, 1600, 8000, (70_000, 25_000, 12_000), (1e-2, 5e-3, 3e-3), ()),
    Term(WITH_PLAIN_SURFACES, 2, 620, 4000, (12_000, 6000, 4000), (2e-3, 2e-3, 2e-3), (8000, 8000)),
    Term(WITH_DENSE_SCANS, 2, 730, 4000, (), (), (8000, 20_000, 12_000)),
)
GRADED_SCANS, GATE_SCANS, THREADS = 200, 730, 2


def train(term: Term, earlier: Model | None, seed: int, share: float) -> Model:
    """Without an earlier model, each round starts from the one before."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    rng, report = np.random.default_rng(seed), functools.partial(print, flush=True)

    def scaled(count: int) -> int:
        return max(round(share * count), 1)

    settler = None if term.steps else earlier
    taught = prepare(term.sensors, (seed, term.series), scaled(term.scans), settler, THREADS)
    graded = prepare(term.sensors, (0, 1), scaled(GRADED_SCANS), settler, THREADS)
    report(f"{len(taught.sites):,} scans of {len(taught.slots):,} points")

    gauge, gate = GaugeModule(CLUES, GAUGE_WIDTH), GaugeModule(len(CLUE_SCALES), GATE_WIDTH)
    if earlier is not None:
        resume(gauge, earlier.gauge)
        resume(gate, earlier.gate)
    train_gauge(gauge, taught, scaled(term.gauge_steps), rng, report)
    for lessons in (taught, graded):
        apply_gauge(gauge, lessons)
    report(f"first pass: {grades(graded)}")

    certain, modules = EFFORTS["best"].certain, []
    for number, (width, steps, rate) in enumerate(zip(WIDTHS, term.steps, term.rates, strict=False)):
        module = RoundModule(width)
        if earlier is not None:
            resume(module, earlier.rounds[number])
        elif modules:
            module.start_from(modules[-1])
        train_round(module, taught, certain, scaled(steps), rate, rng, report)
        modules.append(module)
        for lessons in (graded, taught) if len(modules) < len(WIDTHS) else (graded,):
            refine(lessons.planes, lessons.verdicts, lessons.slots, module.exported(), certain, THREADS)
        report(f"round {len(modules)}: {grades(graded)}")
    del taught, graded

    # The gate's clues at one level depend on its own verdicts at the next, so it learns in several passes.
    rounds = tuple(module.exported() for module in modules) or earlier.rounds
    model = Model(gauge.exported(), gate.exported(), rounds)
    for steps in term.gate_steps:
        trials = hold_trials(term.sensors, (seed, term.series), scaled(GATE_SCANS), model, THREADS)
        train_gate(gate, trials, scaled(steps), rng, report)
        model = model._replace(gate=gate.exported())
    return model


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
    model = None
    for term in TERMS:
        model = train(term, model, arguments.seed, arguments.share)
        save_model(arguments.output, model)
