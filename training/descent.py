"""Gradient descent on the gauge and on one round of the network."""

import math
import time
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from torch import Tensor, nn

from pcloud.normals.gate import ERROR, PRICES, SCORES, WEIGHTS
from pcloud.normals.interpolation import BLENDED, PROPOSALS, TILTS
from pcloud.normals.layers import GROUP
from pcloud.normals.neighbourhood import GEOMETRY
from pcloud.normals.network import view_sites
from pcloud.normals.sites import snapshot_of
from training.examples import Examples
from training.networks import GaugeModule, RoundModule, combine
from training.trials import Trials

_BATCH = 32 * GROUP
#: A scan's errors count relative to its own mean square, plus this much, so that nearly exact scans do not rule.
_EASY = math.radians(3) ** 2
#: Beside the squared angle, the loss has the angle itself, which cares for the typical point, and the calibration.
_ANGLE_WEIGHT, _CALIBRATION_WEIGHT = 0.7, 0.15
#: Errors below this are not told apart.
_FINEST = math.radians(0.05)
#: No single site counts for more with the gate than this many usual ones.
_WORST_LOSS = 300.0


def _miscalibration(expected: Tensor, angles: Tensor) -> Tensor:
    """Least where ``expected`` is the mean of the angles. Softened, since a rare miss can be a thousand times that."""
    ratios = (angles + _FINEST) / expected
    return (expected.log() + 50 * torch.asinh(ratios / 50)).mean()


def _descend(
    module: nn.Module, losses: Generator[Tensor], steps: int, rate: float, report: Callable[[str], None]
) -> None:
    """Muon for the matrices and Adam for the biases, at a rate that falls evenly to zero."""
    matrices, biases = (
        [one for name, one in module.named_parameters() if name.endswith(kind)] for kind in ("weight", "bias")
    )
    optimisers = [
        torch.optim.Muon(matrices, rate, weight_decay=0.02, ns_steps=4, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam(biases, rate / 2, fused=True),
    ]
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(one, lambda step: min((step + 1) / 200, 1 - step / steps))
        for one in optimisers
    ]
    started, total = time.monotonic(), 0.0
    for step, loss in zip(range(1, steps + 1), losses, strict=False):
        module.zero_grad()
        loss.backward()
        is_finite = torch.isfinite(nn.utils.clip_grad_norm_(module.parameters(), 1.0, foreach=True))
        for optimiser, schedule in zip(optimisers, schedules, strict=True):
            if is_finite:
                optimiser.step()
            schedule.step()
        total += loss.item()
        if step % (period := max(steps // 5, 1)) == 0:
            report(f"  step {step:,}: loss {total / period:.4f} after {time.monotonic() - started:.0f} s")
            total = 0.0
    losses.close()


def train_gauge(
    module: GaugeModule, examples: Examples, steps: int, rng: np.random.Generator, report: Callable[[str], None]
) -> None:
    sites, angles = examples.sites.ravel(), torch.from_numpy(examples.angles().ravel()).float()

    def losses() -> Generator[Tensor]:
        while True:
            drawn = rng.integers(len(sites), size=8 * _BATCH)
            yield _miscalibration(module(torch.from_numpy(examples.features[sites[drawn]]).float().T)[0], angles[drawn])

    _descend(module, losses(), steps, 5e-3, report)


def train_gate(
    module: GaugeModule, trials: Trials, steps: int, rng: np.random.Generator, report: Callable[[str], None]
) -> None:
    def losses() -> Generator[Tensor]:
        while True:
            drawn = rng.integers(len(trials.features), size=8 * _BATCH)
            features, *rest = (torch.from_numpy(table.take(drawn, axis=0).T.copy()) for table in trials)
            yield _gate_loss(module(features.float()), *rest)

    _descend(module, losses(), steps, 8e-3, report)


def _gate_loss(
    readings: Tensor, guesses: Tensor, truths: Tensor, fitted: Tensor, scales: Tensor, costs: Tensor
) -> Tensor:
    """The proposals matter most where the inherited normal may be kept."""
    tilts = (readings[WEIGHTS : WEIGHTS + PROPOSALS, None] * guesses[TILTS:].unflatten(0, (PROPOSALS, 2))).sum(0)
    angles = _angles(torch.cat([guesses[BLENDED : BLENDED + 2] + tilts, guesses[BLENDED + 2, None]]), truths)
    estimates, scales = readings[SCORES:], (scales**2 + _EASY / 4).sqrt()
    inherited, fitted = ((one / scales) * (one / scales + _ANGLE_WEIGHT) for one in (angles, fitted))
    # Weighted by what a wrong decision costs, the logistic loss is least where the sign is that of the mean gain.
    gains = (fitted - inherited.detach()).clamp(-_WORST_LOSS, _WORST_LOSS) + torch.tensor(PRICES)[:, None] * costs
    regret = (gains.abs() * nn.functional.softplus(-gains.sign() * estimates)).mean()
    kept = torch.sigmoid(3 * estimates[-1].detach())
    return (kept * inherited).mean() + regret + _CALIBRATION_WEIGHT * _miscalibration(readings[ERROR], angles.detach())


def _angles(normals: Tensor, truths: Tensor) -> Tensor:
    across = (torch.linalg.cross(normals, truths, dim=0).square().sum(0) + 1e-8).sqrt()
    return torch.atan2(across, (normals * truths).sum(0).abs())


def _sites_last(table: np.ndarray, dtype: torch.dtype) -> Tensor:
    """The kernel's (groups, members, numbers, lanes) as (numbers, members, sites)."""
    return torch.from_numpy(table).to(dtype).permute(2, 1, 0, 3).flatten(2)


def _round_loss(outputs: Tensor, geometry: Tensor, truths: Tensor, scales: Tensor) -> Tensor:
    normals, expected = combine(geometry, outputs)
    angles = _angles(normals, truths)
    relative = angles / scales
    return (relative * (relative + _ANGLE_WEIGHT)).mean() + _CALIBRATION_WEIGHT * _miscalibration(
        expected, angles.detach()
    )


def train_round(
    module: RoundModule,
    examples: Examples,
    certain: float,
    steps: int,
    rate: float,
    rng: np.random.Generator,
    report: Callable[[str], None],
) -> None:
    """Learn from the sites that are expected to be off by more than ``certain``, as the package will ask about."""
    snapshot, loss_of = snapshot_of(examples.estimates), torch.compile(_round_loss, dynamic=False)
    scales = np.sqrt(np.mean(examples.angles() ** 2, axis=1) + _EASY).astype(np.float32)
    scans, columns = np.nonzero(examples.estimates.errors[examples.sites] > certain)

    def draw() -> tuple[Tensor, ...]:
        drawn = rng.integers(len(scans), size=_BATCH)
        chosen = scans[drawn], columns[drawn]
        view = view_sites(examples.planes, snapshot, examples.estimates, examples.sites[chosen])
        frames = view.frames.transpose(0, 2, 1).reshape(-1, 3, 3)
        truths = np.einsum("sac,sc->as", frames, examples.truths[chosen], order="C")
        tables = _sites_last(view.features, torch.float32), _sites_last(view.facts[:, :, :GEOMETRY], torch.float32)
        return *tables, torch.from_numpy(truths), torch.from_numpy(scales[chosen[0]])

    def losses() -> Generator[Tensor]:
        with ThreadPoolExecutor(1) as pool:  # The next batch is drawn while this one is learned.
            coming = pool.submit(draw)
            while True:
                (features, *rest), coming = coming.result(), pool.submit(draw)
                yield loss_of(module(features).float(), *rest)

    _descend(module, losses(), steps, rate, report)
