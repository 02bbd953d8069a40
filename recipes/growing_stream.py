"""Follow the size of a survey as it grows, while keeping only a few hundred of its points.

usage: python recipes/growing_stream.py
"""

import matplotlib.pyplot as plt
import numpy as np

import pcloud

rng, chunks, history = np.random.default_rng(0), [], []
kernel = pcloud.StreamingKernel(2, eps=0.01)
across = pcloud.StreamingDiameter(2, eps=0.01)
for turn in np.linspace(0, 14, 80):  # A vehicle that spirals outward.
    chunks.append(rng.normal(10 * turn * np.array([1.5 * np.cos(turn), np.sin(turn)]), 4, (3000, 2)))
    kernel.update(chunks[-1])
    across.update(chunks[-1])
    history.append((kernel.count, across.value, pcloud.width(kernel.points).value))

survey = np.vstack(chunks)  # Kept only for the picture and the check.
print(f"the stream's diameter is {across.value:.2f} m, and the exact one {pcloud.diameter(survey).distance:.2f} m")
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
left.plot(*survey[::10].T, ",", color="grey")
left.plot(*kernel.points.T, "o", color="C2", label=f"kernel, {len(kernel.points)} points")
left.plot(*across.endpoints.T, color="C0", label="diameter")
left.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
right.plot(np.array(history)[:, 0], np.array(history)[:, 1:], label=["diameter", "width"])
right.set(xlabel="points seen", ylabel="m")
left.legend()
right.legend()
figure.savefig("growing_stream.png", dpi=90)
