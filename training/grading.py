"""Running a trained step over examples with the package's own kernels, and the errors that are left."""

import numpy as np
import torch

from training.examples import Examples
from training.networks import GaugeModule

_CHUNK = 1 << 18


def apply_gauge(module: GaugeModule, examples: Examples) -> None:
    """Turn the first pass's errors into gauged ones."""
    with torch.no_grad():
        for start in range(0, len(examples.slots), _CHUNK):
            slots = examples.slots[start : start + _CHUNK]
            gauged = module(torch.from_numpy(examples.features[slots]).float().T)[0].numpy()
            examples.estimates.errors[slots] = np.where(np.isnan(examples.estimates.errors[slots]), np.nan, gauged)


def grades(examples: Examples) -> dict[str, float]:
    """RMS degrees, as a geometric mean over the scans of each sensor and over all."""
    logs = np.log(np.degrees(np.sqrt(np.mean(examples.angles() ** 2, axis=1))) + 0.1)
    by_sensor = {str(name): logs[examples.sensors == name] for name in np.unique(examples.sensors)}
    return {name: round(float(np.exp(part.mean())), 2) for name, part in {"all": logs, **by_sensor}.items()}
