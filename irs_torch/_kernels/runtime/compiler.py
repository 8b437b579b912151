"""Turn the methods of a part into machine code."""

import contextlib
import inspect
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numba
from numba.core import event

from .jit import OPTIONS
from .lowering import signature_of
from .memory import own_methods


class MachineCode(NamedTuple):
    method: str
    symbol: str
    object_file: bytes


def implemented_methods(kind: type) -> dict[str, Callable[..., Any]]:
    return {name: method for name, method in own_methods(kind).items() if not hasattr(method, "__isabstractmethod__")}


def compile_part(kind: type) -> list[MachineCode]:
    """The methods that this class itself defines."""
    compiled = []
    for name, method in implemented_methods(kind).items():
        _check_override(kind, name)
        signature = signature_of(kind, method)
        with _interrupts_between_passes():
            result = numba.njit(signature, **OPTIONS)(method).overloads[signature.args]
            _, _, (object_file, _) = result.library.serialize_using_object_code()
        compiled.append(MachineCode(name, result.fndesc.llvm_func_name, object_file))
    return compiled


def _check_override(kind: type, name: str) -> None:
    """Callers pass what the base class declares, and nothing would notice at run time."""
    for base in kind.__mro__[1:]:
        if name in own_methods(base) and signature_of(kind, vars(base)[name]) != signature_of(kind, vars(kind)[name]):
            declared = inspect.signature(vars(base)[name])
            raise TypeError(f"{kind.__name__}.{name} must have the annotations of {base.__name__}.{name}{declared}")


class _BeforeEachPass(event.Listener):
    def __init__(self, action: Callable[[], None]) -> None:
        self.action, self.thread = action, threading.current_thread()

    def on_start(self, _: Any) -> None:
        if threading.current_thread() is self.thread:
            self.action()

    def on_end(self, _: Any) -> None: ...


@contextlib.contextmanager
def _interrupts_between_passes() -> Iterator[None]:
    """Hold Ctrl-C back. LLVM calls back into Python, where the exception would be lost and the code left half made."""
    handler, pending = signal.getsignal(signal.SIGINT), list[Any]()
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def deliver() -> None:
        while pending:
            handler(*pending.pop())

    signal.signal(signal.SIGINT, lambda *arguments: pending.append(arguments))
    try:
        with event.install_listener("numba:run_pass", _BeforeEachPass(deliver)):
            yield
    finally:
        signal.signal(signal.SIGINT, handler)
        deliver()
