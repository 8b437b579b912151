"""What a user might write: networks for the layer, and models in place of it."""

import torch

import irs_torch as irs


class Nudge(torch.nn.Module):
    """With a size of zero it changes nothing. It remembers the sum of all ascents."""

    def __init__(self, size=0.0):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.full((20,), size))

    def forward(self, step):
        total = step.ascent if step.memory is None else step.memory + step.ascent
        return step.target + self.weight[step.layer] * (step.strength * total + step.point - step.previous), total


class Calling(torch.nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, step):
        return self.function(step)


def stirred_network():
    """An `ElementNetwork` that does change the step."""
    torch.manual_seed(0)
    network = irs.ElementNetwork(8)
    for parameter in network.parameters():
        parameter.data += 0.1 * torch.randn(parameter.shape)
    return network


class Aligning(torch.nn.Module):
    """It learns the turn that brings each path of the first user in phase with its direct link."""

    def __init__(self, dropout=0.0, form="complex"):
        super().__init__()
        self.mix = torch.nn.Linear(2, 2, bias=False)
        self.dropout = torch.nn.Dropout(dropout)
        self.form = form

    def forward(self, channels, power):
        paths = channels.cascaded().phi[..., 0, :, :]
        overlap = (paths[..., 1:, :] * paths[..., :1, :].conj()).sum(-1).sgn()
        x = torch.view_as_complex(self.dropout(self.mix(torch.view_as_real(overlap))))
        if self.form == "one NaN" and self.training:
            x = x * torch.tensor([torch.nan] + [1.0] * (len(x) - 1))[:, None]
        return {"angles": x.angle(), "short": x[..., 1:]}.get(self.form, x)
