"""Make the weights that choose the side of a surface, from simulated surveys alone.

usage: python -m training.sides [--seed N] [--share FRACTION] [--output FILE]

It takes about an hour on two cores. Set OPENBLAS_NUM_THREADS=1, since it runs two threads of its own.
"""

import argparse
from pathlib import Path

import numpy as np
import torch

from pcloud.signs.votes import SHIPPED, VERSION
from training.sides.examples import make_examples
from training.sides.shape import new_shape_layers, train_shape
from training.sides.sources import new_source_layers, posed, train_sources
from training.sides.surveys import BARE, HARD, PLAIN, UNEVEN, USUAL

#: Each phase adds so many surveys of some kinds, each so many times, and goes on for so many steps from a rate.
PHASES = (
    (USUAL, 7500, 1, 7000, 3e-3),
    (HARD, 1500, 1, 2500, 1.5e-3),
    (PLAIN, 2000, 1, 3000, 1.5e-3),
    (UNEVEN, 500, 8, 1400, 8e-4),
    (BARE, 300, 10, 750, 5e-4),
)
#: The last phases are short and narrow, so the result keeps this share of the weights from before them.
BROAD_PHASES, BROAD_SHARE = 3, 0.2
POSES, SOURCE_STEPS = 11_000, 2000


def _as_stored(layers: dict[str, torch.Tensor]) -> dict[str, np.ndarray]:
    return {name: layer.detach().numpy().astype(np.float16) for name, layer in layers.items()}


def train(seed: int, share: float) -> dict[str, np.ndarray]:
    torch.manual_seed(seed)
    torch.set_num_threads(1)

    def scaled(count: int) -> int:
        return max(round(share * count), 2)

    examples, shape, sources = [], new_shape_layers(), new_source_layers()
    for series, (kinds, surveys, copies, steps, rate) in enumerate(PHASES):
        examples += copies * make_examples(kinds, (seed, series), scaled(surveys))
        for line in train_shape(shape, examples, scaled(steps), rate, seed + series):
            print("shape,", line, flush=True)
        if series < BROAD_PHASES:
            broad = {name: layer.detach().clone() for name, layer in shape.items()}
    shape = {name: layer.detach().lerp(broad[name], BROAD_SHARE) for name, layer in shape.items()}
    rng, trained = np.random.default_rng(seed), {name: layer.detach().numpy() for name, layer in shape.items()}
    scenes = [posed(rng, examples[number % len(examples)], trained) for number in range(scaled(POSES))]
    for line in train_sources(sources, scenes, scaled(SOURCE_STEPS), seed):
        print("sources,", line, flush=True)
    return _as_stored(shape | sources)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--share", type=float, default=1.0, help="of the surveys and steps, for a quick trial")
    parser.add_argument("--output", type=Path, default=SHIPPED)
    arguments = parser.parse_args()
    np.savez_compressed(arguments.output, version=VERSION, **train(arguments.seed, arguments.share))
