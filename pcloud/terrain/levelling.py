"""The frame in which ground is found: metres, with z up, from a corner of the cloud."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Floats
from pcloud.base.checks import one_of
from pcloud.base.errors import PcloudWarning
from pcloud.core.cloud import PointCloud
from pcloud.core.systems import find_system, length_factors
from pcloud.core.units import METRES
from pcloud.search.cone_index import ConeIndex
from pcloud.signs.orientation import check_up
from pcloud.signs.up import choose_up, upright_frame

_UNITS = {"m": "metres", "mm": "millimetres", "cm": "centimetres", "in": "inches", "ft": "feet"}
#: In metres. Ground is not found in a cloud that is narrower, or whose points lie farther apart.
_NARROWEST, _SPARSEST = 3.0, 8.0
#: A cloud stands on its side if it is this much thinner across than it is high and long.
_ON_ITS_SIDE = 0.3


class Levelling(NamedTuple):
    axes: Floats  # (3, 3) rows, the last one up, each as long as the unit along it is in metres
    origin: Floats

    def __call__(self, points: Floats) -> Floats:
        """To a tenth of a millimetre, so that an offset's rounding decides no tie."""
        with np.errstate(invalid="ignore"):
            return np.round((points - self.origin) @ self.axes.T, 4)

    @property
    def height_unit(self) -> float:
        return float(np.linalg.norm(self.axes[2]))


def level_axes(cloud: PointCloud, up: ArrayLike | None, unit: str | None) -> Floats:
    """``cloud`` may be the first rows of a file."""
    factors, system = length_factors(cloud, "ground and heights"), find_system(cloud.metadata)
    scales = np.multiply(factors, (system and system.plan_unit and system.plan_unit.metres) or 1.0)
    if unit is not None:
        scales = np.full(3, METRES[_UNITS[one_of("unit", unit, tuple(_UNITS))]])
    return upright_axes(cloud, up) * scales


def upright_axes(cloud: PointCloud, up: ArrayLike | None) -> Floats:
    return upright_frame(choose_up(None if up is None else check_up(up), cloud).direction)


def warn_of_frame(lowest: Floats, sample: Floats) -> None:
    """Both are levelled: the lowest points of the cells, and any of the cloud's."""
    if len(lowest) < 2:
        problem = "the cloud is under a metre wide, or has one point; is its unit the one assumed?"
    elif (width := np.ptp(lowest[:, :2], axis=0).max()) < _NARROWEST:
        problem = f"the cloud is only {width:.2g} m wide, and ground is found in cells of 1 m"
    elif (spacing := _spacing(lowest[:, :2])) > _SPARSEST:
        problem = f"the points lie {spacing:.3g} m apart; if they are not in metres, give unit="
    elif _is_on_its_side(sample):
        problem = "the cloud seems to stand on its side; if the sky is another way, give up="
    else:
        return
    warnings.warn(f"the ground is a guess: {problem}", PcloudWarning, stacklevel=4)


def _spacing(plan: Floats) -> float:
    return float(np.median(ConeIndex(plan, workers=1).query(plan[:: 1 + len(plan) // 500], k=2, workers=1)[0][:, 1]))


def _is_on_its_side(sample: Floats) -> bool:
    spans = np.ptp(np.quantile(sample, [0.05, 0.95], axis=0), axis=0)
    return bool(spans[:2].min() < _ON_ITS_SIDE * min(spans[2], spans[:2].max()))
