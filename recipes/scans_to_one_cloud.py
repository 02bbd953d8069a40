"""Bring scans into one frame and one file. Writes scans_to_one_cloud.ply and scans_to_one_cloud.png."""

import argparse
from pathlib import Path

import pcloud

SAMPLES = sorted((Path(__file__).parents[1] / "data").glob("rock_?.ply"))

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scans", nargs="*", help="in any poses, and one unit; samples unless given")
paths = parser.parse_args().scans or SAMPLES
try:
    scans = [pcloud.read(path) for path in paths]
    poses = pcloud.align_all(scans)
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))

for path, pose in zip(paths, poses, strict=True):
    verdict = "certain" if pose.is_certain else "a guess"
    print(f"{100 * pose.overlap:.1f}% overlap, RMS {pose.rms:.5f}, {verdict}: {Path(path).name}")
whole = pcloud.merge([scan.transformed(pose.matrix) for scan, pose in zip(scans, poses, strict=True)])
pcloud.write("scans_to_one_cloud.ply", whole)
pcloud.plot.values(whole, whole.attributes["scan"], label="scan").figure.savefig("scans_to_one_cloud.png", dpi=80)
