"""What chose the signs, and telling the user when they are a guess."""

import warnings
from typing import NamedTuple

from pcloud.base.arrays import Floats
from pcloud.base.errors import SideWarning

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


def describe_guess(evidence: Evidence, whose: str) -> str:
    problem = f"the side that {whose} surface faces is a guess (mean side confidence {evidence.confidence:.2f})"
    return f"{problem}; viewpoint= or direction= settles it, as does up= for ground and orient='inward' for a room"


def warn_of_guess(evidence: Evidence, whose: str = "the") -> None:
    """Call it from the public function, so that the warning points at the user's line."""
    if evidence.is_guess:
        warnings.warn(describe_guess(evidence, whose), SideWarning, stacklevel=3)
