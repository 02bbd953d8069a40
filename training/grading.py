"""Running a trained step over lessons with the package's own kernels, and the errors that are left."""

import numpy as np
import torch

from training.lessons import Lessons
from training.networks import GaugeModule

_CHUNK = 1 << 18


def apply_gauge(module: GaugeModule, lessons: Lessons) -> None:
    """Turn the first pass's errors into gauged ones."""
    with torch.no_grad():
        for start in range(0, len(lessons.slots), _CHUNK):
            slots = lessons.slots[start : start + _CHUNK]
            gauged = module(torch.from_numpy(lessons.clues[slots]).float().T)[0].numpy()
            lessons.verdicts.errors[slots] = np.where(np.isnan(lessons.verdicts.errors[slots]), np.nan, gauged)


def grades(lessons: Lessons) -> dict[str, float]:
    """RMS degrees, as a geometric mean over the scans of each sensor and over all."""
    logs = np.log(np.degrees(np.sqrt(np.mean(lessons.angles() ** 2, axis=1))) + 0.1)
    by_sensor = {str(name): logs[lessons.sensors == name] for name in np.unique(lessons.sensors)}
    return {name: round(float(np.exp(part.mean())), 2) for name, part in {"all": logs, **by_sensor}.items()}
