"""The formulas of `docs/how-it-works.md`, against autograd, direct inverses and the library."""

import joint_step
import pytest
import torch

import irs_torch as irs

pytestmark = pytest.mark.parametrize(("users", "antennas", "snr_db"), [(3, 5, -10), (4, 4, 30), (5, 3, 10)])
ELEMENTS = 12


@pytest.fixture
def links(users, antennas, snr_db):
    """D, F, G and a point x inside the hull, at unit power and noise."""
    generator, scale = torch.Generator().manual_seed(users), 10 ** (snr_db / 20)
    shapes = (users, antennas), (ELEMENTS, antennas), (users, ELEMENTS), (ELEMENTS,)
    D, F, G, x = (torch.randn(shape, dtype=torch.complex128, generator=generator) for shape in shapes)
    return scale * D, F, scale * G / 3, 0.3 * x.sgn()


def at_balance(H):
    """q, S, E and mu."""
    q = torch.ones(len(H), dtype=torch.float64) / len(H)
    for _ in range(300):
        q = (q * joint_step.balanced(H, q)).sqrt()  # damped, since the plain update can cycle
    S, E, _ = joint_step.uplink(H, q)
    return q, S, E, joint_step.multipliers(E, q)


def log_sinr(H):
    """The balanced one, from the downlink."""
    return irs.precode(H, power=1.0, noise_power=1.0).sinr.log().mean()


def test_the_precoder_spends_unit_power_and_has_the_uplinks_sinr(links):
    H = links[0]
    q = torch.arange(1, len(H) + 1, dtype=torch.float64)
    S, E, sinr = joint_step.uplink(H, q := q / q.sum())
    W = H.mH @ S @ E * joint_step.multipliers(E, q).sqrt()
    received = (H @ W).abs().square()
    torch.testing.assert_close(received.diag() / (received.sum(-1) - received.diag() + 1), sinr)
    assert W.norm().item() == pytest.approx(1)


def test_the_gradient_is_that_of_the_balanced_sinr(links):
    D, F, G, x = links
    H = D + (G * x) @ F
    q, S, E, mu = at_balance(H)
    error = E[0, 0].real
    g = (G.conj() * (S @ (E * mu) @ E @ S @ H @ F.mH)).sum(0) / (error * (1 - error) * mu.sum())
    expected = torch.func.grad(lambda x: log_sinr(D + (G * x) @ F))(x)
    assert (2 * g - expected).norm() < 1e-5 * expected.norm()
    torch.testing.assert_close(joint_step.ascent(F, G, H, q), g / g.abs().square().mean().sqrt())


def test_a_move_changes_the_errors_by_rank_two(links):
    D, F, G, x = links
    H, n, delta = D + (G * x) @ F, 3, 0.7 - 1.1j
    q, S, E, _ = at_balance(H)
    V = torch.stack([S @ G[:, n], S @ H @ F[n].conj()], 1)
    C = torch.tensor([[abs(delta * F[n].norm().item()) ** 2, delta], [delta.conjugate(), 0]], dtype=H.dtype)
    moved = E - E @ V @ (C.inverse() + V.mH @ E @ V).inverse() @ V.mH @ E
    torch.testing.assert_close(moved, joint_step.uplink(H + delta * G[:, n].outer(F[n]), q)[1])


def test_the_examples_joint_step_is_the_layers(links):
    *links, start = links
    channels, layer = irs.Channels(*links, noise_power=0.5), irs.ConvexHullGDA(4, steps=6)
    for name in ("damping", "channel_scale", "point_weight", "move_weight"):
        getattr(layer.schedules, name).add_(torch.linspace(-0.4, 0.2, 6))
    points = joint_step.iterates(channels, 2.0, irs.Polygon(4), layer.schedules(), start)
    torch.testing.assert_close(points[-1], layer(channels, power=2.0, start=start).relaxed)
    assert (points[-1] - start).abs().mean() > 0.1
