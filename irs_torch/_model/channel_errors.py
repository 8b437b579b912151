"""Channels that are only estimated: from the variance of each link's entries to the covariance of each row of H."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from .arguments import Array, as_complex, as_real, common_batch, surely
from .channels import ChannelForm, Channels, squared
from .memory import check_memory
from .nest import axes_of, map_parts, parts_of
from .solution import combined

ROUNDING = 1e-5  # of a covariance's largest entry, by which it may miss being Hermitian and positive semidefinite
DENSE_COPIES = 4  # of the covariances, that a method holds at once


@dataclass(eq=False)
class ErrorCovariance:
    """R_u = diag(diagonal[u]) + dense[u]. The error e_u in row u of H lets w^H R_u w of a beam w through.

    The antennas of one user share an error in `bs_irs`. For row u and each other antenna r of its user, `cross` is the
    mean of e_um conj(e_rm).
    """

    _AXES: ClassVar = {"diagonal": 2, "dense": 3, "cross": 3}
    diagonal: Tensor | None = None  # [..., U R, M]
    dense: Tensor | None = None  # [..., U R, M, M]
    cross: Tensor | None = None  # [..., U R, R, M]

    def times(self, factor: Tensor) -> "ErrorCovariance":
        """With a factor for each row, [..., U R], which is the same for those of one user."""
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

    def combined(self, combiner: Tensor) -> "ErrorCovariance":
        """That of the streams, behind the combiners, [..., U, L, R]."""
        share = squared(combiner)
        diagonal = None if self.diagonal is None else combined(share, self.diagonal)
        dense = None
        if self.dense is not None:
            dense = combined(share, self.dense.flatten(-2)).unflatten(-1, self.dense.shape[-2:])
        if diagonal is not None and self.cross is not None:
            mixed = combined(combiner, self.cross.flatten(-2)).unflatten(-1, self.cross.shape[-2:])
            diagonal = (diagonal + (mixed * combiner.conj().flatten(-3, -2)[..., None]).real.sum(-2)).clamp(min=0)
        return ErrorCovariance(diagonal, dense)

    def at_antennas(self, beams: Tensor, weights: Tensor, user_antennas: int) -> Tensor:
        """The covariance, [..., U, R, R], of what each user's antennas let through of the beams, with these weights."""
        own = (self.let_through(beams) * weights[..., None, :]).sum(-1)
        covariance = torch.diag_embed(own.unflatten(-1, (-1, user_antennas))).to(beams.dtype)
        if self.cross is None:
            return covariance
        radiated = (squared(beams) * weights[..., None, :]).sum(-1)
        return covariance + (self.cross * radiated[..., None, None, :]).sum(-1).unflatten(-2, (-1, user_antennas))


@dataclass(eq=False)
class ErrorVariance:
    """Of an independent error of mean zero in each entry of a link. Each broadcasts to its link."""

    _AXES: ClassVar = {"direct": 2, "bs_irs": 2, "irs_user": 2, "paths": 3}
    direct: Tensor | None = None
    bs_irs: Tensor | None = None
    irs_user: Tensor | None = None
    paths: Tensor | None = None

    def covariance(self, channels: ChannelForm, passed: Tensor | None, is_diagonal: bool = False) -> ErrorCovariance:
        """`passed` is |x|^2, [..., N or 1], if it is not 1. For the links G and F by way of the surface,

        R_u = diag(var D[u]) + F^H diag(|x|^2 var G[u]) F + diag(sum_n |x_n|^2 (|G_un|^2 + var G_un) var F[n])

        With `is_diagonal`, the caller knows that the second term has nothing else that counts.
        """
        rows = channels.direct.shape[-2]
        elements = channels.elements
        antennas = channels.antennas
        diagonal = torch.zeros(rows, antennas, dtype=torch.float64, device=channels.device)
        weight = diagonal.new_ones(elements) if passed is None else passed.double().expand(*passed.shape[:-1], elements)
        weight = weight[..., None, :]
        dense = None
        cross = None
        if self.direct is not None:
            diagonal = diagonal + self.direct
        if self.paths is not None:
            diagonal = diagonal + (weight[..., None] * self.paths).sum(-2)
        if self.bs_irs is not None:
            assert isinstance(channels, Channels)
            irs_user = channels.irs_user.to(torch.complex128)
            variance = self.bs_irs.expand(*self.bs_irs.shape[:-2], elements, antennas)
            gain = squared(irs_user) if self.irs_user is None else squared(irs_user) + self.irs_user
            diagonal = diagonal + (weight * gain) @ variance
            if channels.user_antennas > 1:
                cross = _between_antennas(weight * irs_user, irs_user, variance, channels.user_antennas)
        if self.irs_user is not None:
            assert isinstance(channels, Channels)
            bs_irs = channels.bs_irs.to(torch.complex128)
            if is_diagonal:
                diagonal = diagonal + ((weight * self.irs_user)[..., None] * squared(bs_irs)[..., None, :, :]).sum(-2)
            else:
                dense = _by_way_of(bs_irs, weight * self.irs_user, rows)
        return ErrorCovariance(diagonal, dense, cross)


def _by_way_of(bs_irs: Tensor, variance: Tensor, rows: int) -> Tensor:
    """F^H diag(variance[u]) F, [..., U R, M, M]."""
    elements, antennas = bs_irs.shape[-2:]
    if not torch.compiler.is_compiling() and bs_irs.is_cpu:
        samples = common_batch(bs_irs=bs_irs.shape[:-2], error_variance=variance.shape[:-2]).numel()
        numbers = samples * rows * antennas * (elements + DENSE_COPIES * antennas)
        check_memory(
            bs_irs.itemsize * numbers,
            f"errors in irs_user at M={antennas} antennas",
            "In solve they take far less under one limit or one for each station, if any other variance is the same "
            "for all antennas",
        )
    bs_irs = bs_irs[..., None, :, :]
    dense = bs_irs.mH @ (variance[..., None] * bs_irs)
    return dense.expand(*dense.shape[:-3], rows, antennas, antennas)


def _between_antennas(weighted: Tensor, irs_user: Tensor, variance: Tensor, user_antennas: int) -> Tensor:
    """sum_n |x_n|^2 G_un conj(G_rn) var F[n], for each row u and each other antenna r of its user."""
    own = weighted.unflatten(-2, (-1, user_antennas, 1))
    others = irs_user.unflatten(-2, (-1, 1, user_antennas)).conj()
    is_other = 1 - torch.eye(user_antennas, dtype=variance.dtype, device=variance.device)
    pairs = (own * others * is_other[..., None]).flatten(-4, -2)
    return (pairs @ variance.to(pairs.dtype)).unflatten(-2, (-1, user_antennas))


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
    rows, antennas = channel.shape[-2:]
    dense = as_complex(given, "error_covariance").to(channel.device, torch.complex128)
    if dense.ndim < 3 or dense.shape[-3] not in (1, rows) or dense.shape[-2:] != (antennas, antennas):
        raise ValueError(
            f"error_covariance must have shape [..., {rows}, M={antennas}, M={antennas}], with a matrix for each row "
            f"of the channel, got {list(dense.shape)}"
        )
    hermitian = (dense + dense.mH) / 2
    finite = dense.detach().where(dense.isfinite().flatten(-2).all(-1)[..., None, None], 0)
    slack = ROUNDING * finite.abs().amax((-2, -1))
    if surely(((finite - finite.mH).abs().amax((-2, -1)) > slack).any()):
        raise ValueError("error_covariance must be Hermitian")
    if not torch.compiler.is_compiling() and surely((torch.linalg.eigvalsh(finite)[..., 0] < -antennas * slack).any()):
        raise ValueError("error_covariance must be positive semidefinite, but has a negative eigenvalue")
    return ErrorCovariance(dense=hermitian.expand(*dense.shape[:-3], rows, antennas, antennas))
