"""The search for a pose with a scale: at each change of unit that the sizes allow, and at the ratio of the sizes."""

import math

import numpy as np

from pcloud.alignment.motions import RIGID, WITH_SCALE
from pcloud.alignment.scans import Scan
from pcloud.alignment.search import RIVAL, Candidates, Pairing
from pcloud.core.transforms import factor_of
from pcloud.core.units import CHANGES, nearest_change

_CHANGES = np.unique([change.factor for change in CHANGES])
#: A change of unit is tried if it leaves one scan at most this many times as large as the other.
_MOST_UNEQUAL = 7.0
#: Factors that differ by less than this share are one answer.
_ALIKE = 0.04


def nearby_change(factor: float) -> float | None:
    """The change of unit that a factor may stand for."""
    change = nearest_change(factor).factor
    return change if abs(math.log(change / factor)) < _ALIKE else None


def search_factors(source: Scan, target: Scan) -> tuple[Pairing, Candidates, bool]:
    """The best, and whether another factor fits about as well."""
    ratio = target.radius / source.radius
    changes = _CHANGES[np.abs(np.log(_CHANGES / ratio)) < math.log(_MOST_UNEQUAL)]
    trials = [(Pairing(source, target, factor), RIGID) for factor in changes]
    trials.append((Pairing(source, target, ratio), WITH_SCALE))
    for is_quick in (True, False):
        results = [(pairing, pairing.search(freedom, is_quick)) for pairing, freedom in trials]
        pairing, best = max(results, key=lambda result: result[1].contact.score[0])
        if best.is_clear:
            break
    others = (one for _, one in results if abs(math.log(factor_of(one.poses[0]) / factor_of(best.poses[0]))) > _ALIKE)
    return pairing, best, any(one.contact.score[0] >= RIVAL * best.contact.score[0] for one in others)
