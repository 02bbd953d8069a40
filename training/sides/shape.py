"""Training the shape network."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pcloud.signs.scene_graph import LINK_FEATURES, SIDE_BANDS, SIDE_FEATURES, SceneGraph, build_graph, place_nodes
from pcloud.signs.shape_network import ROUNDS, shape_log_odds
from training.sides.examples import Example, varied_nodes

_LINK_WIDTH, _STATE, _MESSAGE, _HIDDEN = 12, 32, 12, 48
_BATCH = 4


class _Product(torch.autograd.Function):
    """SciPy's sparse product is much faster here than PyTorch's."""

    @staticmethod
    def forward(context: Any, matrix: Any, values: Tensor) -> Tensor:
        context.matrix = matrix
        return torch.from_numpy(matrix @ values.numpy())

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[None, Tensor]:
        return None, torch.from_numpy(context.matrix.T @ gradient.numpy())


class _Sparse:
    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix

    def __matmul__(self, values: Tensor) -> Tensor:
        return _Product.apply(self._matrix, values)


def new_layers(shapes: dict[str, tuple[int, int]]) -> dict[str, Tensor]:
    return {
        name: torch.cat([torch.randn(inputs, outputs) / inputs**0.5, torch.zeros(1, outputs)]).requires_grad_()
        for name, (inputs, outputs) in shapes.items()
    }


def new_shape_layers() -> dict[str, Tensor]:
    shapes = {"links": (LINK_FEATURES, _LINK_WIDTH), "start": (2 * SIDE_BANDS * _LINK_WIDTH + SIDE_FEATURES, _STATE)}
    for number in range(ROUNDS):
        shapes[f"send.{number}"] = _STATE, _MESSAGE
        shapes[f"hear.{number}"] = 2 * _STATE + 8 * _MESSAGE, _HIDDEN
        shapes[f"update.{number}"] = _HIDDEN, _STATE
    return new_layers(shapes | {"score": (_STATE, 1)})


def log_loss(log_odds: Tensor, signs: np.ndarray) -> Tensor:
    """Over the nodes that have a right sign."""
    signs = torch.from_numpy(signs).float()
    return (torch.nn.functional.softplus(-signs * log_odds) * signs.abs()).sum() / (signs.abs().sum() + 1)


def _orthogonalised(matrix: Tensor) -> Tensor:
    """By the Newton-Schulz steps of Muon (Jordan et al., 2024). PyTorch's own use 16 bits, which most CPUs emulate."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix


def descend(
    layers: dict[str, Tensor], loss_of: Callable[[int], Tensor], steps: int, batch: int, rate: float
) -> Iterator[str]:
    """By Muon, at a rate that falls evenly to zero. ``loss_of`` gets the number of a draw. Yields reports."""
    values, started, total = list(layers.values()), time.monotonic(), 0.0
    momenta = [torch.zeros_like(value) for value in values]

    def gradients(draw: int) -> tuple[Tensor, ...]:
        loss = loss_of(draw)
        return loss.detach(), *map(torch.nan_to_num, torch.autograd.grad(loss, values, materialize_grads=True))

    with ThreadPoolExecutor(2) as pool:
        for step in range(steps):
            loss, *sums = map(sum, zip(*pool.map(gradients, range(step * batch, (step + 1) * batch)), strict=True))
            size = rate * min((step + 1) / 100, 1 - step / steps)
            for value, momentum, gradient in zip(values, momenta, sums, strict=True):
                direction = _orthogonalised(gradient + 0.95 * momentum.mul_(0.95).add_(gradient))
                value.data.mul_(1 - 0.03 * size).sub_(direction, alpha=0.2 * size * max(value.shape) ** 0.5)
            total += float(loss) / batch
            if (step + 1) % (period := max(steps // 20, 1)) == 0:
                yield f"step {step + 1:,}: loss {total / period:.4f} after {time.monotonic() - started:.0f} s"
                total = 0.0


def train_shape(
    layers: dict[str, Tensor], examples: list[Example], steps: int, rate: float, seed: int
) -> Iterator[str]:
    def loss_of(draw: int) -> Tensor:
        rng = np.random.default_rng([seed, draw])
        nodes = varied_nodes(rng, examples[rng.integers(len(examples))].probes)
        graph = build_graph(place_nodes(nodes))
        tensors = (torch.from_numpy(one) if isinstance(one, np.ndarray) else _Sparse(one) for one in graph)
        return log_loss(shape_log_odds(SceneGraph(*tensors), layers, torch), nodes.sheets)

    return descend(layers, loss_of, steps, _BATCH, rate)
