"""The options that choose the side of a surface, and what the commands say about it."""

from pathlib import Path
from typing import Any, NamedTuple

from pcloud.cli.console import current_file, say
from pcloud.cli.options import parse_up, parse_vector
from pcloud.cli.trajectory import read_trajectory
from pcloud.cli.wording import with_flags
from pcloud.signs.evidence import Evidence, describe_guess
from pcloud.signs.orientation import Request, check_request

_FACING = {
    "viewpoint": "facing the viewpoint",
    "trajectory": "facing the trajectory",
    "direction": "facing the given direction",
    "winding": "following the faces",
    "normals": "on the side of the file's own normals",
    "scanner": "facing a scanner at the origin",
    "grid": "facing the camera of the image's grid",
    "ground": "facing the sky from the ground",
    "shape": "on the side that the shape suggests",
    "outward": "facing outward",
    "inward": "facing inward",
    "up": "facing up",
    "none": "not oriented",
}


class SideOptions(NamedTuple):
    """As they were typed."""

    orient: str
    viewpoint: str | None
    direction: str | None
    trajectory: Path | None
    up: str | None
    flip: bool

    @property
    def inputs(self) -> list[Path]:
        return [] if self.trajectory is None else [self.trajectory]

    def request(self, scan: Path | None = None, format: str | None = None, columns: str | None = None) -> Request:
        """Without a scan, the options are only checked."""
        path = (
            None if self.trajectory is None or scan is None else read_trajectory(self.trajectory, scan, format, columns)
        )
        vectors = parse_vector("viewpoint", self.viewpoint), parse_vector("direction", self.direction)
        orient = "auto" if self.trajectory is not None and scan is None else self.orient
        return check_request(orient, *vectors, path, parse_up(self.up), self.flip)


def describe_side(evidence: Evidence, flip: bool) -> str:
    words = "on a side that is a guess" if evidence.is_guess else _FACING[evidence.names[0]]
    return words + ", then flipped" * flip


def side_facts(evidence: Evidence) -> dict[str, Any]:
    named = {"evidence": evidence.names[0], "all_evidence": evidence.names}
    return named | {"side_confidence": evidence.confidence, "side_is_guess": evidence.is_guess}


def tell_of_guess(evidence: Evidence, whose: str = "the") -> None:
    if evidence.is_guess:
        name = f"{path}: " if (path := current_file.get()) else ""
        say(f"pcloud: warning: {name}{with_flags(describe_guess(evidence, whose))}; --flip takes the other side")
