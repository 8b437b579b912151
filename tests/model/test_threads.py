"""Loops of small operations take fewer threads, and nobody else notices."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from reference import draw

import irs_torch as irs
from irs_torch._model import threads
from irs_torch._scores import plain
from irs_torch._unrolling import published

pytestmark = pytest.mark.skipif(not torch.backends.openmp.is_available(), reason="needs OpenMP")


@pytest.fixture(autouse=True)
def three_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(before)


@pytest.mark.parametrize(("numbers", "expected"), [(1, 1), (2 * threads.NUMBERS_PER_THREAD, 2), (2**40, 3)])
def test_the_limit_is_this_threads_alone_and_ends_with_an_error_too(numbers, expected):
    before = torch.__config__.parallel_info()
    with pytest.raises(KeyError), threads.threads_for(numbers), ThreadPoolExecutor(1) as other:
        assert torch.get_num_threads() == expected and other.submit(torch.get_num_threads).result() == 3
        assert (
            not torch.backends.mkl.is_available()
            or f"mkl_get_max_threads() : {expected}" in torch.__config__.parallel_info()
        )
        raise KeyError
    assert torch.__config__.parallel_info() == before


@pytest.mark.usefixtures("short_rounds")
def test_the_published_algorithm_runs_on_one_thread(monkeypatch):
    seen, original = set(), published.project_simplex
    monkeypatch.setattr(published, "project_simplex", lambda mix: seen.add(torch.get_num_threads()) or original(mix))
    irs.solve(draw(), levels=4, power=1.0, method="paper")
    irs.ConvexHullGDA.paper(4)(draw(), power=1.0)
    assert seen == {1} and torch.get_num_threads() == 3


WIDE = torch.ones(512, 2048, dtype=torch.complex64)


@pytest.mark.parametrize(
    ("shape", "score", "expected"),
    [
        ((4, 64), lambda x: x.real.sum(-1), 1),
        (512, lambda x: (x @ WIDE[:, :8]).real.sum(-1), 1),
        (512, lambda x: (x @ WIDE).real.sum(-1), 3),
        (512, lambda x: torch.einsum("tn,nk->tk", x, WIDE).real.sum(-1), 3),
        (512, lambda x: (x[..., None] * WIDE[:, :256]).real.sum((-2, -1)), 3),
        (100, lambda x: torch.linalg.inv(torch.diag_embed(x + 2)).real.sum((-2, -1)), 3),
    ],
)
def test_maximize_takes_as_many_threads_as_its_score_keeps_busy(shape, score, expected, monkeypatch):
    monkeypatch.setitem(plain.EFFORTS, "fast", plain.SearchEffort(8, 2, 1, 1, 1))
    seen = []

    def watched(x):
        seen.append((torch.get_num_threads(), threads.threads_allowed()))
        return score(x)

    irs.maximize(watched, shape, levels=2, effort="fast")
    assert min(seen) == (expected, 3) and torch.get_num_threads() == 3
