"""Channels that are only estimated: from the variance of each link's entries to the covariance of each row of H."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from .arguments import Array, as_complex, as_real, surely
from .channels import ChannelForm, Channels, squared
from .nest import axes_of, map_parts, parts_of

ROUNDING = 1e-5  # of a covariance's largest entry, by which it may miss being Hermitian and positive semidefinite


@dataclass(eq=False)
class ErrorCovariance:
    """R_u = diag(diagonal[u]) + dense[u]. The error in user u's row of H lets w^H R_u w of a beam w through."""

    _AXES: ClassVar = {"diagonal": 2, "dense": 3}
    diagonal: Tensor | None = None  # [..., U, M]
    dense: Tensor | None = None  # [..., U, M, M]

    def times(self, factor: Tensor) -> "ErrorCovariance":
        """With a factor for each user, [..., U]."""
        return map_parts(self, lambda part, axes: part * factor.reshape((*factor.shape, *[1] * (axes - 1))))

    def applied(self, beams: Tensor) -> Tensor:
        """R_u w_v, [..., U, M, V], for the columns of `beams`, [..., M, V]."""
        beams = beams[..., None, :, :]
        terms = [] if self.diagonal is None else [self.diagonal[..., None] * beams]
        terms += [] if self.dense is None else [self.dense @ beams]
        return sum(terms[1:], terms[0])

    def let_through(self, beams: Tensor) -> Tensor:
        """w_v^H R_u w_v, [..., U, V]."""
        return (beams.conj()[..., None, :, :] * self.applied(beams)).real.sum(-2).clamp(min=0)

    def weighted_sum(self, weights: Tensor) -> Tensor:
        """sum_u weights_u R_u, [..., M, M]."""
        weighted = self.times(weights)
        terms = [] if weighted.diagonal is None else [torch.diag_embed(weighted.diagonal.sum(-2))]
        terms += [] if weighted.dense is None else [weighted.dense.sum(-3)]
        return sum(terms[1:], terms[0])


@dataclass(eq=False)
class ErrorVariance:
    """Of an independent error of mean zero in each entry of a link. Each broadcasts to its link."""

    _AXES: ClassVar = {"direct": 2, "bs_irs": 2, "irs_user": 2, "paths": 3}
    direct: Tensor | None = None
    bs_irs: Tensor | None = None
    irs_user: Tensor | None = None
    paths: Tensor | None = None

    def covariance(self, channels: ChannelForm, passed: Tensor | None) -> ErrorCovariance:
        """`passed` is |x|^2, [..., N or 1], if it is not 1. For the links G and F by way of the surface,

        R_u = diag(var D[u]) + F^H diag(|x|^2 var G[u]) F + diag(sum_n |x_n|^2 (|G_un|^2 + var G_un) var F[n])
        """
        users = channels.users
        elements = channels.elements
        antennas = channels.antennas
        diagonal = torch.zeros(users, antennas, dtype=torch.float64, device=channels.device)
        weight = diagonal.new_ones(elements) if passed is None else passed.double().expand(*passed.shape[:-1], elements)
        weight = weight[..., None, :]
        dense = None
        if self.direct is not None:
            diagonal = diagonal + self.direct
        if self.paths is not None:
            diagonal = diagonal + (weight[..., None] * self.paths).sum(-2)
        if self.bs_irs is not None:
            assert isinstance(channels, Channels)
            gain = squared(channels.irs_user.to(torch.complex128))
            gain = gain if self.irs_user is None else gain + self.irs_user
            diagonal = diagonal + (weight * gain) @ self.bs_irs.expand(*self.bs_irs.shape[:-2], elements, -1)
        if self.irs_user is not None:
            assert isinstance(channels, Channels)
            bs_irs = channels.bs_irs.to(torch.complex128)[..., None, :, :]
            dense = bs_irs.mH @ ((weight * self.irs_user)[..., None] * bs_irs)
            dense = dense.expand(*dense.shape[:-3], users, antennas, antennas)
        return ErrorCovariance(diagonal, dense)


def is_finite(error: ErrorVariance | ErrorCovariance) -> Tensor:
    """For each sample, [...]."""
    each = [part.isfinite().flatten(-error._AXES[name]).all(-1) for name, part in parts_of(error).items()]
    return torch.stack(torch.broadcast_tensors(*each)).all(0)


def as_error_variance(given: Mapping[str, Array] | None, channels: ChannelForm) -> ErrorVariance | None:
    """The keys are the links' attributes. Cascaded channels also take "phi", as their constructor does."""
    if given is None:
        return None
    links = {name: link for name, link in parts_of(channels).items() if name != "noise_power"}
    names = [*links, *(["phi"] if "paths" in links else [])]
    if not isinstance(given, Mapping):
        raise TypeError(
            f"error_variance must be a dictionary with some of the keys {names}, got {type(given).__name__}"
        )
    variances = {}
    for name, value in given.items():
        if name not in names:
            raise ValueError(f"error_variance names the link {name!r}, but {type(channels).__name__} has {names}")
        shape: tuple[int, ...]
        if name == "phi":
            shape = channels.direct.shape[-2], channels.elements + 1, channels.antennas
        else:
            shape = links[name].shape[-axes_of(type(channels))[name] :]
        variances[name] = _as_variance(value, name, tuple(shape)).to(channels.device)
    if (phi := variances.pop("phi", None)) is not None:
        if variances:
            raise ValueError(f"error_variance has 'phi', which covers {next(iter(variances))!r} too: give one of them")
        variances = {"direct": phi[..., 0, :], "paths": phi if phi.shape[-2] == 1 else phi[..., 1:, :]}
    return ErrorVariance(**variances) if variances else None


def _as_variance(value: Array, link: str, shape: tuple[int, ...]) -> Tensor:
    name = f"error_variance[{link!r}]"
    variance = as_real(value, name)
    if surely((variance < 0).any()):
        raise ValueError(f"{name} must not be negative, got {variance[variance < 0][0].item():g}. It is not in dB")
    padded = variance[(None,) * max(len(shape) - variance.ndim, 0)]
    if any(own not in (1, size) for own, size in zip(padded.shape[-len(shape) :], shape, strict=True)):
        raise ValueError(
            f"{name} must broadcast to its link, [..., {', '.join(map(str, shape))}], got {list(variance.shape)}"
        )
    return padded


def as_error_covariance(given: Array | None, channel: Tensor) -> ErrorCovariance | None:
    if given is None:
        return None
    users, antennas = channel.shape[-2:]
    dense = as_complex(given, "error_covariance").to(channel.device, torch.complex128)
    if dense.ndim < 3 or dense.shape[-3] not in (1, users) or dense.shape[-2:] != (antennas, antennas):
        raise ValueError(
            f"error_covariance must have shape [..., U={users}, M={antennas}, M={antennas}], got {list(dense.shape)}"
        )
    hermitian = (dense + dense.mH) / 2
    finite = dense.detach().where(dense.isfinite().flatten(-2).all(-1)[..., None, None], 0)
    slack = ROUNDING * finite.abs().amax((-2, -1))
    if surely(((finite - finite.mH).abs().amax((-2, -1)) > slack).any()):
        raise ValueError("error_covariance must be Hermitian")
    if not torch.compiler.is_compiling() and surely((torch.linalg.eigvalsh(finite)[..., 0] < -antennas * slack).any()):
        raise ValueError("error_covariance must be positive semidefinite, but has a negative eigenvalue")
    return ErrorCovariance(dense=hermitian.expand(*dense.shape[:-3], users, antennas, antennas))
