"""Follow the size of a survey as it grows, while keeping only a few hundred of its points.

Writes growing_stream.png.
"""

import argparse
import itertools

import matplotlib.pyplot as plt
import numpy as np

import pcloud

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "scans", nargs="*", help="files in the order of their arrival, seen from above; a sample unless given"
)
given = parser.parse_args()
try:
    files = [pcloud.read_chunks(path, 10_000) for path in given.scans]
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))

rng, shown, history = np.random.default_rng(0), [], []
turns = np.linspace(0, 14, 80)  # The sample is from a vehicle that spirals outward.
sample = (rng.normal(10 * turn * np.array([1.5 * np.cos(turn), np.sin(turn)]), 4, (3000, 2)) for turn in turns)
kernel, across = pcloud.StreamingKernel(2, eps=0.01), pcloud.StreamingDiameter(2, eps=0.01)
for chunk in (part.points[:, :2] for part in itertools.chain(*files)) if files else sample:
    kernel.update(chunk)
    across.update(chunk)
    history.append((kernel.count, across.value, pcloud.width(kernel.points).value))
    shown.append(chunk[:: 20 if files else 1].copy())  # Kept only for the picture, and the sample for the check.

if not shown:
    parser.error("the files hold no points")
survey = np.vstack(shown)
check = "" if files else f", and the exact one {pcloud.diameter(survey).distance:.2f}"
print(f"the diameter of the stream's {across.count:,} points is {across.value:.6g}{check}")
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
left.plot(*survey[:: 1 + len(survey) // 25_000].T, ",", color="grey")
left.plot(*kernel.points.T, "o", color="C2", label=f"kernel, {len(kernel.points)} points")
left.plot(*across.endpoints.T, color="C0", label="diameter")
left.set(aspect="equal", xlabel="x", ylabel="y")
right.plot(np.array(history)[:, 0], np.array(history)[:, 1:], label=["diameter", "width"])
right.set(xlabel="points seen", ylabel="length")
left.legend()
right.legend()
figure.savefig("growing_stream.png", dpi=90)
