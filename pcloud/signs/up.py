"""Which way is up, and who says so."""

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.core.cloud import PointCloud

Y, Z = np.eye(3)[1:]
#: Survey coordinates lie this many times farther from the origin in plan than the cloud is wide or high up.
_SURVEY = 30


class Up(NamedTuple):
    direction: Floats
    basis: str  # "given", "file" or "habit"

    @property
    def is_survey(self) -> bool:
        return self.basis == "file" and bool(self.direction[2])

    def candidates(self) -> dict[str, Floats]:
        """The directions that get a vote, by the name of its network. Many a glTF file was written with z up."""
        if self.basis == "habit":
            return {"z": Z, "y": Y}
        return {"up": self.direction} | ({"z": Z} if self.basis == "file" and not self.is_survey else {})


def choose_up(given: Floats | None, cloud: PointCloud, box: Floats | None = None) -> Up:
    """``cloud`` may be the first rows of a file, and ``box`` has the corners of all of it."""
    if given is not None:
        return Up(given, "given")
    if "gltf" in cloud.metadata:
        return Up(Y, "file")
    is_survey = box is not None and np.abs(box[:, :2]).min(axis=0).max() > _SURVEY * max(
        np.ptp(box, axis=0).max(), np.abs(box[:, 2]).max()
    )
    return Up(Z, "file" if is_survey or "las_header" in cloud.metadata or "crs" in cloud.metadata else "habit")


def upright_frame(sky: Floats) -> Floats:
    """Rows east, north and up. East is the x axis, levelled; or the y axis, where x is nearly up."""
    north = np.cross(sky, np.eye(3)[int(abs(sky[0]) > 0.9)])
    north /= np.linalg.norm(north)
    return np.array([np.cross(north, sky), north, sky])
