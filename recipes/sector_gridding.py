"""Grid heights that were surveyed along lines, from the nearest point in each quadrant.

The four nearest points all lie on one survey line, which leaves steps between the lines.

usage: python recipes/sector_gridding.py
"""

import matplotlib.pyplot as plt
import numpy as np

import pcloud


def terrain(places: np.ndarray) -> np.ndarray:
    return 0.2 * places[:, 1] + 6 * np.sin(places[:, 0] / 18) * np.cos(places[:, 1] / 25)


def inverse_distance_mean(distances: np.ndarray, rows: np.ndarray, heights: np.ndarray) -> np.ndarray:
    weights = 1 / np.maximum(distances, 1e-9)  # An empty quadrant is at distance inf, and so has no weight.
    return np.sum(weights * np.append(heights, 0)[rows], axis=1) / weights.sum(axis=1)


survey = np.array([(x, y + np.sin(x / 7 + y)) for y in range(0, 101, 10) for x in np.arange(0, 100, 0.2)])
nodes = np.stack(np.meshgrid(*[np.arange(2, 98, 0.5)] * 2), axis=-1).reshape(-1, 2)
index = pcloud.ConeIndex(survey)
searches = {
    "4 nearest": index.query(nodes, k=4),
    "nearest in each quadrant": [table[:, :, 0] for table in index.query_fan(nodes, pcloud.ConeFan.orthants(2))],
}

figure, panels = plt.subplots(1, 2, figsize=(11, 6), layout="constrained")
for panel, (name, (distances, rows)) in zip(panels, searches.items(), strict=True):
    heights = inverse_distance_mean(distances, rows, terrain(survey))
    error = np.sqrt(np.mean((heights - terrain(nodes)) ** 2))
    bands = panel.contourf(*(values.reshape(192, 192) for values in (*nodes.T, heights)), range(-7, 27), cmap="terrain")
    panel.plot(*survey.T, "k,")
    panel.set(title=f"{name}: RMS error {error:.2f} m", aspect="equal", xlabel="x (m)", ylabel="y (m)")
    print(panel.get_title())
figure.colorbar(bands, ax=panels, label="height (m)", shrink=0.7)
figure.savefig("sector_gridding.png", dpi=90)
