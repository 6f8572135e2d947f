"""The network of `sonobayes.core.objects.network` in PyTorch, and what it is scored by."""

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from sonobayes.core.objects.network import LAYERS, OUTPUTS, forward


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
        with torch.autocast("cpu", torch.bfloat16):
            odds, verdicts = forward(features.bfloat16(), self._layer, _doubled, torch.cat)
        return odds.float(), verdicts.float()

    def _layer(self, name, x):
        inputs, outputs, kernel, stride = LAYERS[name]
        weight = self.weights[name].view(outputs, kernel, kernel, inputs).permute(0, 3, 1, 2)
        x = functional.conv2d(x.permute(0, 3, 1, 2), weight, self.biases.get(name), stride, (kernel - 1) // 2)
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
            stored |= {name: weight.half().numpy(), f"{name}_bias": bias.half().numpy()}
        return stored


def _doubled(x):
    return functional.interpolate(x.permute(0, 3, 1, 2), scale_factor=2).permute(0, 2, 3, 1)


def loss(odds, verdicts, truth, areas, is_there, is_patient):
    """Log likelihoods only, so that the probabilities can be taken at their word."""
    surprise = functional.binary_cross_entropy_with_logits
    counted = (areas > 0) * is_there[:, None, None]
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
    others = surprise(verdicts[:, 0], is_there) + surprise(verdicts[:, 2], is_patient) / 5
    return cells + 0.01 * whole + 0.05 * others
