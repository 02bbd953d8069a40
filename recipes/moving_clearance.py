"""Track the clearance between two objects that pass each other, while each is scanned again part by part.

Writes moving_clearance.png.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pcloud
from pcloud.dynamic import DynamicClosestPair

SAMPLE = Path(__file__).parents[1] / "data/gourd.ply"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("first", nargs="?", default=SAMPLE, help="a scan of one object; a sample unless given")
parser.add_argument("second", nargs="?", help="a scan of the other; the first again unless given")
given = parser.parse_args()
try:
    scans = pcloud.read(given.first), pcloud.read(given.second or given.first)
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))
if any(scan.points.shape[1] != 3 or np.isfinite(scan.points).all(axis=1).sum() < 8 for scan in scans):
    parser.error("it needs at least 8 finite points, in 3 dimensions")

clouds = [scan.points[np.isfinite(scan.points).all(axis=1)] for scan in scans]
clouds = [points[:: 1 + len(points) // 20_000] - points.mean(axis=0) for points in clouds]
length, breadth = np.ptp(np.vstack(clouds), axis=0)[:2]
gap, held, clearances = DynamicClosestPair(3), {}, []
times = np.linspace(-1, 1, 120)
for step, time in enumerate(times):
    for color, position in enumerate(([1.5 * length * time, 0, 0], [-length * time, 1.25 * breadth, 0])):
        gap.remove(held.get((color, step % 4), []))
        held[color, step % 4] = gap.insert(np.array_split(clouds[color], 4)[step % 4] + position, color)
    clearances.append(gap.pair.distance)

print(f"passing along x, {1.25 * breadth:.3g} apart, the least clearance is {min(clearances):.3g}")
figure, panel = plt.subplots(figsize=(7, 4), layout="constrained")
panel.plot(times[3:], clearances[3:])
panel.set(xlabel="time", ylabel="clearance", ylim=0)
figure.savefig("moving_clearance.png", dpi=80)
