"""What chose the signs, and telling the user when they are a guess."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

from pcloud.base.arrays import Floats
from pcloud.base.errors import SideWarning
from pcloud.core.cloud import PointCloud

#: Below this mean confidence, over a tenth of the points are expected to face the wrong way.
_GUESS = 0.8


class Evidence(NamedTuple):
    """For "auto" the names are "normals", "scanner", "grid", "ground", "shape" and "outward". Else it is the kind."""

    names: tuple[str, ...]  # the strongest first
    confidence: float = 1.0  # the mean of the points', by how good their normals are
    scanner: Floats | None = None  # that was found, and that each point faces

    @property
    def is_guess(self) -> bool:
        return self.names != ("none",) and self.confidence < _GUESS


def with_stored_confidence(attributes: Sequence[str], cloud: PointCloud) -> list[str]:
    """The attributes to write. A stored side confidence is always renewed, since later runs believe it."""
    return list(dict.fromkeys([*attributes, *cloud.attributes.keys() & {"side_confidence"}]))


def describe_guess(evidence: Evidence, whose: str) -> str:
    problem = f"the side that {whose} surface faces is a guess (mean side confidence {evidence.confidence:.2f})"
    return f"{problem}; viewpoint= or direction= settles it, as does up= for ground and orient='inward' for a room"


def warn_of_guess(evidence: Evidence, whose: str = "the") -> None:
    """Call it from the public function, so that the warning points at the user's line."""
    if evidence.is_guess:
        warnings.warn(describe_guess(evidence, whose), SideWarning, stacklevel=3)
