"""Track the clearance between two clouds while each is scanned again, part by part, as it moves.

usage: python recipes/moving_clearance.py
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pcloud
from pcloud.dynamic import DynamicClosestPair

parts = np.array_split(pcloud.read(Path(__file__).parents[1] / "data/gourd.ply").points, 4)
gap = DynamicClosestPair(3)
held = {}
times = np.linspace(-1, 1, 120)
clearances = []
for step, time in enumerate(times):
    for color, position in enumerate(([0.3 * time, 0, 0], [-0.2 * time, 0.25, 0])):
        gap.remove(held.get((color, step % 4), []))
        held[color, step % 4] = gap.insert(parts[step % 4] + position, color)
    clearances.append(gap.pair.distance)

print(f"the least clearance is {min(clearances):.3f} m")
figure, panel = plt.subplots(figsize=(7, 4), layout="constrained")
panel.plot(times[3:], clearances[3:])
panel.set(xlabel="time (s)", ylabel="clearance (m)", ylim=0)
figure.savefig("moving_clearance.png", dpi=80)
