"""The package's networks in PyTorch. Tables have their sites along the last axis, as the kernels' lanes do."""

from typing import Any

import torch
from torch import Tensor, nn

from pcloud.normals import network as says
from pcloud.normals.gauge import USUAL_ERROR
from pcloud.normals.neighbourhood import FEATURES, FIRST_X, LATEST_X, LIFT, X
from pcloud.normals.weights import Gauge, Network


class Dense(nn.Module):
    def __init__(self, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(outputs, inputs) * gain / inputs**0.5)
        self.bias = nn.Parameter(torch.zeros(outputs, 1))

    def forward(self, inputs: Tensor, addends: Tensor | float = 0.0) -> Tensor:
        """The addends are shared by a site's members."""
        outputs = (self.weight.to(inputs.dtype) @ inputs.flatten(1)).unflatten(1, inputs.shape[1:])
        return outputs + (self.bias[..., None].to(inputs.dtype) + addends)

    def exported(self) -> Tensor:
        return torch.cat([self.weight, self.bias], dim=1).T.contiguous().detach().clone()


def resume(module: nn.Module, exported: Gauge | Network) -> None:
    for name, layer in exported._asdict().items():
        dense, table = getattr(module, name), torch.from_numpy(layer).T
        dense.weight.data, dense.bias.data = table[:, :-1].contiguous(), table[:, -1:].clone()


class _Pool(torch.autograd.Function):
    """The mean and the maximum over the members, with a backward pass of fewer steps than PyTorch's own."""

    @staticmethod
    def forward(context: Any, hidden: Tensor) -> Tensor:
        largest = hidden.amax(1, keepdim=True)
        context.save_for_backward(hidden, largest)
        return torch.cat([hidden.mean(1, keepdim=True), largest])

    @staticmethod
    def backward(context: Any, slopes: Tensor) -> Tensor:
        (hidden, largest), (of_mean, of_largest) = context.saved_tensors, slopes.chunk(2)
        is_largest = torch.eq(hidden, largest, out=torch.empty_like(hidden))
        is_largest /= is_largest.sum(1, keepdim=True)
        return torch.addcmul(of_mean / hidden.shape[1], is_largest, of_largest)


def _positive(values: Tensor) -> Tensor:
    root = values.abs() + (values * values + 1).sqrt()
    return torch.where(values > 0, root, 1 / root) ** 4


class GaugeModule(nn.Module):
    def __init__(self, features: int, width: int) -> None:
        super().__init__()
        self.first, self.second, self.last = (
            Dense(features, width),
            Dense(width, width),
            Dense(width, says.OUTPUTS, 0.1),
        )

    def forward(self, features: Tensor) -> Tensor:
        readings = self.last(self.second(self.first(features[:, None]).relu()).relu())[:, 0]
        return torch.cat([USUAL_ERROR * _positive(readings[:1]), readings[1:]])

    def exported(self) -> Gauge:
        return Gauge(*(getattr(self, name).exported().numpy() for name in Gauge._fields))


class RoundModule(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.own, self.first, self.second = Dense(FEATURES, width, 0.5), Dense(FEATURES, width), Dense(width, width)
        self.pooled, self.context = Dense(2 * width, 64), Dense(64, width)
        self.third, self.last = Dense(width, width), Dense(width, says.OUTPUTS, 0.05)

    def forward(self, features: Tensor) -> Tensor:
        """From a (FEATURES, members, sites) table to one of OUTPUTS."""
        hidden = self.second(self.first(features, self.own(features[:, :1])).relu_()).relu_()
        context = self.context(self.pooled(_Pool.apply(hidden)).relu_())
        return self.last(self.third(hidden, context).relu_())

    def start_from(self, other: "RoundModule") -> None:
        """Compute the same as a network that is no wider. New units get their weight only by training."""
        with torch.no_grad():
            for name in Network._fields:
                new, old = getattr(self, name), getattr(other, name)
                outputs, inputs = old.weight.shape
                columns = torch.arange(inputs)
                if name == "pooled":  # The maxima come after the means.
                    columns[inputs // 2 :] += (new.weight.shape[1] - inputs) // 2
                new.weight[:outputs] = 0
                new.weight[:outputs, columns], new.bias[:outputs] = old.weight, old.bias

    def exported(self) -> Network:
        return Network(*(getattr(self, name).exported().numpy() for name in Network._fields))


def combine(geometry: Tensor, outputs: Tensor) -> tuple[Tensor, Tensor]:
    """The (3, sites) normals in their frames, and their expected errors."""
    gate = outputs[says.GATE].mean(0)
    gate = 0.5 + 0.5 * gate / (gate.abs() + 0.5)
    normals = gate * _fitted(geometry, outputs) + (1 - gate) * _voted(geometry, outputs)
    return normals, USUAL_ERROR * _positive(outputs[says.ERROR].mean(0))


def _fitted(geometry: Tensor, outputs: Tensor) -> Tensor:
    (x, y, z), latest = geometry[X : X + 3], geometry[LATEST_X : LATEST_X + 2]
    z = z + outputs[says.LIFT_SHARE] * geometry[LIFT] + outputs[says.BEND_SHARE] * (x * latest[0] + y * latest[1]) / 2
    weights = _positive(outputs[says.FIT_WEIGHT]) / (0.25 + x * x + y * y)
    weights = weights / weights.sum(0)
    x, y = x - (weights * x).sum(0), y - (weights * y).sum(0)
    xx, xy, yy, xz, yz = (
        (weights * first * second).sum(0) for first, second in ((x, x), (x, y), (y, y), (x, z), (y, z))
    )
    ridge = 1e-3 * (xx + yy) + 1e-5
    xx, yy = xx + ridge, yy + ridge
    tilt = torch.stack([xy * yz - yy * xz, xy * xz - xx * yz]) / (xx * yy - xy * xy)
    return torch.cat([tilt, torch.ones_like(tilt[:1])]) * (1 + (tilt * tilt).sum(0)).rsqrt()


def _voted(geometry: Tensor, outputs: Tensor) -> Tensor:
    offsets, first, latest = geometry[X : X + 2], geometry[FIRST_X : FIRST_X + 2], geometry[LATEST_X : LATEST_X + 2]
    weights = _positive(outputs[says.VOTE_WEIGHT])
    spread = (latest * latest).sum(0).sqrt().mean(0)
    pushes = spread * outputs[says.PUSH] * offsets * ((offsets * offsets).sum(0) + 0.01).rsqrt()
    votes = torch.cat([latest + outputs[says.FIRST_SHARE] * (first - latest) + pushes, geometry[LATEST_X + 2, None]])
    return (weights * votes).sum(1) / weights.sum(0)
