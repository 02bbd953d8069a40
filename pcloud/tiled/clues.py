"""What the scan of the inputs has found out about the whole cloud."""

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.core.cloud import PointCloud
from pcloud.io.files import read_start
from pcloud.signs.neighbours import gather_clues
from pcloud.signs.sample import fair_sample
from pcloud.signs.sides import Clues
from pcloud.tiled.job import Job


def job_sample(job: Job) -> Floats:
    """The ``fair_sample`` of all inputs together."""
    sample = np.empty((0, 3))
    for number in range(len(job.pieces)):
        sample = fair_sample(np.vstack([sample, job.scratch.load("outline", number)["fair"]]))
    return sample


def gather_job_clues(job: Job, starts: list[PointCloud]) -> Clues:
    """``starts`` holds the first rows of each input."""
    has_normals = any(start.normals is not None for start in starts)
    return gather_clues(job_sample(job), has_normals, len(starts) == 1 and starts[0].metadata.get("height", 1) > 1)


def has_scanner_at_origin(job: Job) -> bool:
    """Although the input records no scanner."""
    starts = [read_start(*one[:3]) for one in job.sources]
    return "viewpoint" not in starts[0].metadata and gather_job_clues(job, starts).is_scanner
