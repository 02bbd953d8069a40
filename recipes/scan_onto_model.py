"""Lay a scan on its model, in any pose and unit, and map the deviations. Writes scan_onto_model.ply and .png."""

import argparse
from pathlib import Path

import numpy as np

import pcloud

DATA = Path(__file__).parents[1] / "data"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("files", nargs="*", metavar="SCAN MODEL", help="samples unless given")
paths = parser.parse_args().files or [DATA / "rock_0.ply", DATA / "rock_model.ply"]
try:
    clouds = [pcloud.read(path) for path in paths]
    if len(clouds) != 2:
        parser.error("give a scan and a model")
    scan, model = clouds
    pose = pcloud.align(scan, model, scale=True)
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))

scan = scan.transformed(pose.matrix)
scan.attributes["deviation"] = deviation = pcloud.deviation(scan, model)
print(
    f"scaled by {np.cbrt(np.linalg.det(pose.matrix)):#.6g}; 95% lie within {np.nanquantile(abs(deviation), 0.95):.4f}"
)
pcloud.write("scan_onto_model.ply", scan)
pcloud.plot.deviation_map(scan, deviation).figure.savefig("scan_onto_model.png", dpi=80)
