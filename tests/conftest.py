import pytest
from hypothesis import settings

from irs_torch._methods.methods import gda, riemannian
from irs_torch._unrolling import layer

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def short_rounds(monkeypatch):
    """Fewer iterations of the slow methods, for tests of what holds after any number."""
    monkeypatch.setattr(layer, "PAPER_STEPS", 20)
    monkeypatch.setattr(layer, "PAPER_ROUNDS", 2)
    monkeypatch.setattr("irs_torch._harness.studies.wmmse.ROUNDS", 2)
    monkeypatch.setattr(gda, "STEPS", 4)
    monkeypatch.setattr(riemannian, "ROUNDS", 2)
    monkeypatch.setattr(riemannian, "STEPS", 8)


@pytest.fixture
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["usual", "torch"])
def both_precoders(request, monkeypatch):
    """`precode` as on the CPU, and as on other devices. Only the second is independent of `solve`."""
    if request.param == "torch":
        monkeypatch.setattr("irs_torch._methods.precoding.is_quicker_compiled", lambda _: False)
