import numpy as np
import pytest
import scipy.optimize
import torch
from reference import draw, gaussian

import irs_torch as irs


def grid(levels):
    """Dense in the hull, with its boundary and vertices."""
    if levels is None:
        boundary = np.exp(2j * np.pi * np.arange(1500) / 1500)
    else:
        vertices = np.exp(2j * np.pi * np.arange(levels + 1) / levels)
        boundary = np.linspace(vertices[:-1], vertices[1:], 1500 // levels).ravel()
    return np.outer(np.linspace(0, 1, 60), boundary).ravel()


@pytest.mark.parametrize("levels", [2, 3, 4, 5, 8, 16, None])
@pytest.mark.parametrize("tau", [0, 0.05, 0.4, 0.72, 0.95, 3])
def test_prox_is_no_worse_than_a_dense_grid(levels, tau):
    polygon, points = irs.Polygon(levels), grid(levels)
    vertices = irs.Polygon(levels or 4).vertices.numpy()
    z = np.concatenate([[0], vertices, (vertices + np.roll(vertices, 1)) / 4, gaussian(np.random.default_rng(0), 40)])
    x = polygon.prox(z, tau).numpy()
    best = (abs(points - z[:, None]) ** 2 / 2 - tau * abs(points)).min(1)
    assert (abs(x - z) ** 2 / 2 - tau * abs(x) <= best + 1e-12).all()
    assert (abs(x) <= 1 + 1e-12).all()
    if levels:
        normals = np.exp(1j * np.pi * (2 * np.arange(levels) + 1) / levels)
        assert ((x[:, None] * normals.conj()).real <= np.cos(np.pi / levels) + 1e-12).all()


@pytest.mark.parametrize("levels", [2, 3, 4, 8, None])
@pytest.mark.parametrize(
    "z", [0.1 + 0.15j, -0.9 + 0.95j, 0.7 + 0.6j, 3 + 0.1j], ids=["inside", "edge", "near", "vertex"]
)
def test_prox_gradcheck(levels, z):
    z = torch.tensor([z, z.conjugate()], dtype=torch.complex128, requires_grad=True)
    tau = torch.tensor(0.12, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(irs.Polygon(levels).prox, (z, tau))


@pytest.mark.parametrize("levels", [2, 3, 4, None])
@pytest.mark.parametrize("tau", [0.0, 0.3, 2.0])
def test_prox_has_a_finite_gradient_at_zero(levels, tau):
    z, tau = torch.zeros(2, dtype=torch.complex64, requires_grad=True), torch.tensor(tau, requires_grad=True)
    torch.view_as_real(irs.Polygon(levels).prox(z, tau)).sum().backward()
    assert z.grad.isfinite().all() and tau.grad.isfinite()


@pytest.mark.parametrize("levels", [2, 3, 8, 1024])
def test_nearest_is_the_index_of_the_closest_vertex(levels):
    polygon, z = irs.Polygon(levels), gaussian(np.random.default_rng(1), 200)
    np.testing.assert_array_equal(polygon.nearest(z), abs(z[:, None] - polygon.vertices.numpy()).argmin(1))


def test_a_negative_tau_is_refused():
    with pytest.raises(ValueError, match="tau"):
        irs.Polygon(4).prox([0.1 + 0j], -1)


@pytest.mark.parametrize(
    "call",
    [
        irs.Polygon(2).round,
        irs.Polygon(4).nearest,
        irs.Polygon(None).project,
        lambda angles: irs.Polygon(4).prox(angles, 0.1),
        lambda angles: irs.soft_round(angles, levels=4, temperature=1),
        lambda angles: irs.ConvexHullGDA(4, 1)(draw(2, 3, 2), power=1, start=angles),
    ],
)
@pytest.mark.parametrize("angles", [[0, 3.14, 1.57], [0, 1, 3]])
def test_angles_and_indices_are_refused_with_the_cure(call, angles):
    with pytest.raises(ValueError, match=r"must be complex.*exp\(1j \* angles\)"):
        call(torch.tensor(angles))


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_a_start_on_a_vertex_of_the_square_keeps_its_gradient(dtype):
    vertices = torch.tensor([1, 1j, -1, -1j], dtype=dtype, requires_grad=True)
    irs.Polygon(4).project(vertices).real.sum().backward()
    torch.testing.assert_close(vertices.grad, torch.ones_like(vertices))


@pytest.mark.parametrize("levels", [3, 4, 64])
@pytest.mark.parametrize(("dtype", "error"), [(torch.complex64, 5e-4), (torch.complex128, 1e-9)])
def test_prox_is_exact_where_newtons_method_would_crawl(levels, dtype, error):
    """That is near the middle of an edge, if tau is about its distance from the centre."""
    apothem, half_edge = np.cos(np.pi / levels), np.sin(np.pi / levels)
    normal = np.exp(1j * np.pi / levels)
    for height in half_edge * np.array([1e-3, 1e-2, 0.2]):
        for tau in apothem * (1 + half_edge**2 * np.array([-0.5, -1e-3, 0, 1e-3, 0.1])):

            def slope(along, height=height, tau=tau):
                return along - height - tau * along / np.hypot(apothem, along)

            along = half_edge if slope(half_edge) < 0 else scipy.optimize.brentq(slope, 0, half_edge, xtol=1e-15)
            found = irs.Polygon(levels).prox(torch.tensor((1.5 + 1j * height) * normal, dtype=dtype), tau)
            assert abs(found.item() - (apothem + 1j * along) * normal) < error * levels
