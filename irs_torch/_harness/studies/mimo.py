"""The rates of users with several antennas under their best receivers, for any precoder."""

import torch
from torch import Tensor


def covariances(received: Tensor, antennas: int) -> tuple[Tensor, Tensor]:
    """Each user's own streams, [..., U, R, L], and the covariance of all else that it hears, [..., U, R, R].

    `received` is H W for unit noise, [..., U R, U L].
    """
    users = received.shape[-2] // antennas
    heard = received.unflatten(-2, (users, antennas)).unflatten(-1, (users, -1))
    others = (heard * (1 - torch.eye(users))[:, None, :, None]).flatten(-2)
    return torch.einsum("...urul->...url", heard), torch.eye(antennas) + others @ others.mH


def user_rates(received: Tensor, antennas: int) -> Tensor:
    """log det(I + own^H inv(covariance) own) in nats, [..., U]."""
    own, disturbance = covariances(received, antennas)
    gains = own.mH @ torch.linalg.solve_ex(disturbance, own).result
    return torch.linalg.slogdet(torch.eye(own.shape[-1]) + gains).logabsdet
