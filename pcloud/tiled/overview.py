"""What the scan of the inputs has found out about the whole cloud."""

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.io.files import read_start
from pcloud.signs.sample import NO_SAMPLE, Sample, joined_sample
from pcloud.signs.scanner import find_scanner, image_width
from pcloud.tiled.job import Job


def job_sample(job: Job) -> Sample:
    """The ``fair_sample`` of all inputs together."""
    sample, first_row = NO_SAMPLE, 0
    for number, outline in enumerate(job.outlines):
        saved = job.scratch.load("outline", number)
        sample = joined_sample(sample, Sample(saved["fair"], saved["fair_rows"]), first_row)
        first_row += outline.rows
    return sample


def job_box(job: Job) -> Floats:
    corners = np.vstack([tile.box for tile in job.tiles] or [np.zeros(3)])
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def has_scanner_at_origin(job: Job) -> bool:
    """Although the input records no scanner."""
    start = read_start(*job.sources[0][:3])
    width = image_width(start) if len(job.sources) == 1 else 0
    return "viewpoint" not in start.metadata and find_scanner(job_sample(job), width).is_at_origin
