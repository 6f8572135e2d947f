"""The network of `sonobayes.core.objects.network` in PyTorch, and what it is scored by."""

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from sonobayes.core.objects.network import OUTPUTS, forward

# name: (channels in, channels out, kernel, stride)
LAYERS = {
    "down32": (11, 32, 4, 2),  # Of `features`.
    "down16": (32, 32, 3, 2),
    "at16": (32, 32, 3, 1),
    "down8": (32, 48, 3, 2),
    "at8": (48, 48, 3, 1),
    "down4": (48, 48, 3, 2),
    "at4": (48, 48, 3, 1),
    "again4": (48, 48, 3, 1),
    "up8": (48, 32, 3, 1),
    "again8": (32, 32, 3, 1),
    "up16": (32, 32, 3, 1),
    "again16": (32, 32, 3, 1),
    "up32": (32, 16, 3, 1),
    "odds": (16, 4, 3, 1),
    "whole": (48, 48, 1, 1),
    "summary": (80, 32, 1, 1),
    "verdicts": (32, 2, 1, 1),
}
TRAINED_NORM = 1.5  # Of one output's weights. Normalising undoes it, so it only sets how large a step is.


class Border(nn.Module):
    """Each rectified layer is normalised over the batch, which `folded` puts into its weights."""

    def __init__(self):
        super().__init__()
        self.weights, self.biases, self.norms = nn.ParameterDict(), nn.ParameterDict(), nn.ModuleDict()
        for name, (inputs, outputs, kernel, _) in LAYERS.items():
            fan = kernel**2 * inputs
            self.weights[name] = torch.randn(outputs, fan) / fan**0.5 * (0.1 if name in OUTPUTS else 1)
            if name in OUTPUTS:
                self.biases[name] = torch.zeros(outputs)
            else:
                self.norms[name] = nn.BatchNorm2d(outputs, momentum=0.03)

    def forward(self, features):
        return forward(features, self._layer, _doubled, torch.cat)

    @torch.no_grad()
    def unfold(self, stored, features):
        """Start from what `folded` gave. The normalisation is set so that it changes nothing on these features."""

        def layer(name, x):
            weight, bias = (torch.from_numpy(stored[key]).float() for key in (name, f"{name}_bias"))
            self.weights[name].copy_(weight)
            if name in OUTPUTS:
                self.biases[name].copy_(bias)
            else:
                sums = self._convolved(name, x)
                self.norms[name].weight.copy_(sums.std((0, 2, 3)))
                self.norms[name].bias.copy_(sums.mean((0, 2, 3)) + bias)
                self.weights[name].copy_(TRAINED_NORM * functional.normalize(self.weights[name]))
            return self._layer(name, x)

        forward(features, layer, _doubled, torch.cat)

    def _convolved(self, name, x):
        inputs, outputs, kernel, stride = LAYERS[name]
        weight = self.weights[name].view(outputs, kernel, kernel, inputs).permute(0, 3, 1, 2)
        return functional.conv2d(
            x.permute(0, 3, 1, 2), weight, self.biases.get(name), stride, (kernel - 1) // 2
        )

    def _layer(self, name, x):
        x = self._convolved(name, x)
        return (x if name in OUTPUTS else self.norms[name](x).relu_()).permute(0, 2, 3, 1)

    @torch.no_grad()
    def folded(self) -> dict[str, np.ndarray]:
        stored = {}
        for name, weight in self.weights.items():
            if name in OUTPUTS:
                bias = self.biases[name]
            else:
                norm = self.norms[name]
                scale = norm.weight / (norm.running_var + norm.eps).sqrt()
                weight, bias = weight * scale[:, None], norm.bias - norm.running_mean * scale
            stored |= packed(name, weight.numpy(), bias.numpy())
        return stored


def packed(name, weight, bias):
    """One layer, as `network.unpacked` reads it."""
    step = (abs(weight).max(axis=1) / 127 + 1e-12).astype(np.float32)
    rounded = np.rint(weight / step[:, None]).astype(np.int8)
    return {name: rounded, f"{name}_step": step, f"{name}_bias": bias.astype(np.float32)}


class Muon(torch.optim.Optimizer):
    """Steps along the orthogonalised momentum. PyTorch's own works in bfloat16, which is slow on most CPUs."""

    def __init__(self, weights, lr, weight_decay):
        super().__init__(weights, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self):
        [group] = self.param_groups
        for weight in group["params"]:
            momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
            way = weight.grad.lerp(momentum.lerp_(weight.grad, 0.05), 0.95)
            way /= way.norm() + 1e-7
            for _ in range(5):  # Newton and Schulz's iteration brings all singular values near 1.
                gram = way @ way.T
                way = 3.4445 * way + (2.0315 * gram @ gram - 4.775 * gram) @ way
            weight -= group["lr"] * (way + group["weight_decay"] * weight)


def _doubled(x):
    return functional.interpolate(x.permute(0, 3, 1, 2), scale_factor=2).permute(0, 2, 3, 1)


def loss(odds, verdicts, truth, areas, is_there):
    """Log likelihoods only, so that the probabilities can be taken at their word."""
    surprise = functional.binary_cross_entropy_with_logits
    counted = areas > 0
    cells = (surprise(odds, truth, reduction="none") * counted).mean()
    with torch.no_grad():
        probability = odds.sigmoid().clamp(1e-6, 1 - 1e-6)
        area = (probability * areas).sum((1, 2)) + 1e-3
        error = ((truth * areas).sum((1, 2)) / area + 1e-3).log()
        # The area's spread if the whole border moved as one.
        spread = (torch.exp(-(torch.special.ndtri(probability) ** 2) / 2) * areas).sum((1, 2)) / 2.507 / area
    variance = spread**2 * verdicts[:, 1].sigmoid() + 1e-5
    whole = (
        (variance.log() / 2 + 3 * torch.log1p(error**2 / variance / 4)) * is_there
    ).mean()  # Student's t.
    return cells + 0.01 * whole + 0.05 * surprise(verdicts[:, 0], is_there)
