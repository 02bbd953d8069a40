"""Make the weights of the fan estimator from simulated scans alone.

usage: python -m training [--seed N] [--share FRACTION] [--output FILE]

It takes about three hours on two cores, and 14 GB of memory. The grades that it prints are those of other scans than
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
from pcloud.normals.interpolation import FEATURE_SCALES
from pcloud.normals.network import refine
from pcloud.normals.voting import GAUGE_FEATURES
from pcloud.normals.weights import SHIPPED, Model, Network, save_model
from training.descent import train_gate, train_gauge, train_round
from training.examples import prepare
from training.grading import apply_gauge, grades
from training.networks import GaugeModule, RoundModule, resume
from training.scanners import PATTERNS, SCANNERS, WITH_DENSE_SCANS, WITH_PLAIN_SURFACES, WITH_ROUNDED_HEIGHTS, Sensors
from training.trials import Trials, hold_trials


class Stage(NamedTuple):
    """One pass through the gauge and all rounds, on scans of its own."""

    sensors: Sensors
    series: int
    scans: int
    gauge_steps: int
    steps: tuple[int, ...]  # for each round
    rates: tuple[float, ...]


#: The first round runs by default, so it is narrow.
WIDTHS, GAUGE_WIDTH, GATE_WIDTH = (24, 32, 32), 24, 48
#: Training has two stages: a long one on all shapes, and then a short one with more of the plain surfaces.
STAGES = (
    Stage(SCANNERS, 0, 1600, 8000, (70_000, 25_000, 12_000), (1e-2, 5e-3, 3e-3)),
    Stage(WITH_PLAIN_SURFACES, 2, 620, 4000, (12_000, 6000, 4000), (2e-3, 2e-3, 2e-3)),
)


class Finish(NamedTuple):
    """Teaching the gate, and then the first round to use settled neighbours."""

    series: int
    gate_steps: tuple[int, ...]  # in passes, as the gate's features at one level depend on its estimates at the next
    pattern_scans: int
    sensors: Sensors  # for the round
    adapted: float  # the share of the way that the round is taken; more follows the waves on a real Kinect's far walls


FINISHES = (
    Finish(2, (8000, 20_000, 20_000), 0, WITH_PLAIN_SURFACES, 0.33),
    Finish(3, (20_000, 30_000, 24_000), 1250, WITH_ROUNDED_HEIGHTS, 0.6),
)
GATE_SCANS, SITES_A_PATTERN = 640, 768
ADAPTING_SCANS, ADAPTING_STEPS, ADAPTING_RATE = 520, 4500, 4e-4
GRADED_SCANS, THREADS = 200, 2


def train(stage: Stage, earlier: Model | None, seed: int, share: float) -> Model:
    """Without an earlier model, each round starts from the one before."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    rng, report = np.random.default_rng(seed), functools.partial(print, flush=True)

    def scaled(count: int) -> int:
        return max(round(share * count), 1)

    taught = prepare(stage.sensors, (seed, stage.series), scaled(stage.scans), THREADS)
    graded = prepare(stage.sensors, (0, 1), scaled(GRADED_SCANS), THREADS)
    report(f"{len(taught.sites):,} scans of {len(taught.slots):,} points")

    gauge = GaugeModule(GAUGE_FEATURES, GAUGE_WIDTH)
    if earlier is not None:
        resume(gauge, earlier.gauge)
    train_gauge(gauge, taught, scaled(stage.gauge_steps), rng, report)
    for examples in (taught, graded):
        apply_gauge(gauge, examples)
    report(f"first pass: {grades(graded)}")

    certain, modules = EFFORTS["best"].certain, []
    for number, (width, steps, rate) in enumerate(zip(WIDTHS, stage.steps, stage.rates, strict=True)):
        module = RoundModule(width)
        if earlier is not None:
            resume(module, earlier.rounds[number])
        elif modules:
            module.start_from(modules[-1])
        train_round(module, taught, certain, scaled(steps), rate, rng, report)
        modules.append(module)
        for examples in (graded, taught) if len(modules) < len(WIDTHS) else (graded,):
            refine(examples.planes, examples.estimates, examples.slots, module.exported(), certain, THREADS)
        report(f"round {len(modules)}: {grades(graded)}")
    gate = GaugeModule(len(FEATURE_SCALES), GATE_WIDTH).exported()
    return Model(gauge.exported(), gate, tuple(module.exported() for module in modules))


def with_trained_gate(finish: Finish, model: Model, seed: int, share: float) -> Model:
    resume(gate := GaugeModule(len(FEATURE_SCALES), GATE_WIDTH), model.gate)
    rng, series = np.random.default_rng(seed), (seed, finish.series)
    for steps in finish.gate_steps:
        trials = hold_trials(WITH_DENSE_SCANS, series, max(round(share * GATE_SCANS), 1), model, THREADS)
        if count := round(share * finish.pattern_scans):
            patterns = hold_trials(PATTERNS, series, count, model, THREADS, SITES_A_PATTERN)
            trials = Trials(*map(np.concatenate, zip(trials, patterns, strict=True)))
        train_gate(gate, trials, max(round(share * steps), 1), rng, functools.partial(print, flush=True))
        model = model._replace(gate=gate.exported())
    return model


def with_adapted_round(finish: Finish, model: Model, seed: int, share: float) -> Model:
    taught = prepare(finish.sensors, (seed, finish.series), max(round(share * ADAPTING_SCANS), 1), THREADS, model)
    resume(gauge := GaugeModule(GAUGE_FEATURES, GAUGE_WIDTH), model.gauge)
    resume(module := RoundModule(WIDTHS[0]), model.rounds[0])
    apply_gauge(gauge, taught)
    steps, rng = max(round(share * ADAPTING_STEPS), 1), np.random.default_rng(seed)
    train_round(
        module, taught, EFFORTS["best"].certain, steps, ADAPTING_RATE, rng, functools.partial(print, flush=True)
    )
    layers = (old + finish.adapted * (new - old) for old, new in zip(model.rounds[0], module.exported(), strict=True))
    return model._replace(rounds=(Network(*layers), *model.rounds[1:]))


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
    for stage in STAGES:
        model = train(stage, model, arguments.seed, arguments.share)
    for finish in FINISHES:
        for step in (with_trained_gate, with_adapted_round):
            model = step(finish, model, arguments.seed, arguments.share)
    save_model(arguments.output, model)
