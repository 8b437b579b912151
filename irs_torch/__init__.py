"""Discrete phases and precoders for reflecting surfaces, as an optimizer and as a PyTorch layer."""

import lazy_loader

# The names of `__init__.pyi` load on first use, so that `irs-solve --help` does not wait for torch.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if not name.startswith("_")]
