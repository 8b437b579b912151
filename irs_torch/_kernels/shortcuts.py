"""All that leans on Numba's private API. It only saves time, so each part is left out where Numba has changed."""

import contextlib
from typing import Any

import numba


def accepted(**options: Any) -> dict[str, Any]:
    """Those of the compiler's `options` that this Numba knows."""
    with contextlib.suppress(AttributeError):
        return {name: value for name, value in options.items() if hasattr(numba.core.cpu.CPUTargetOptions, name)}
    return {}


def pipeline(entry: bool) -> dict[str, Any]:
    """Options that link and optimise a kernel once, as a whole. Numba would do both again in every routine."""
    try:
        base, compiler = numba.core.codegen.JITCodeLibrary, numba.core.compiler.Compiler
        optimize, for_linking = base._optimize_final_module, base._get_module_for_linking
        from .pruning import KnownFields
    except (AttributeError, ImportError):
        return {}

    class Whole(base):  # type: ignore[misc, valid-type]
        def _optimize_final_module(self) -> None:
            for function in self._final_module.functions:
                if not function.is_declaration and function.linkage.name == "linkonce_odr":
                    function.linkage = "internal"
            optimize(self)

    class Part(base):  # type: ignore[misc, valid-type]
        """It keeps its code for the kernel, and emits none."""

        def __init__(self, *arguments: Any) -> None:
            super().__init__(*arguments)
            self.callees: list[Any] = []  # direct or not. Each follows its callers, or the linker would drop it.

        def add_linking_library(self, library: Any) -> None:
            needed = [library, *getattr(library, "callees", ())]
            self.callees = [callee for callee in self.callees if callee not in needed] + needed

        def _optimize_final_module(self) -> None:
            self._finalized = True
            for_linking(self)
            self._finalized = False
            for function in self._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"

        def _verify_declare_only_symbols(self) -> None: ...

        def _get_module_for_linking(self) -> Any:
            module = for_linking(self).clone()
            for library in self.callees:
                module.link_in(for_linking(library), preserve=True)
            return module

    class Compiler(compiler):  # type: ignore[misc, valid-type]
        def compile_extra(self, function: Any) -> Any:
            self.state.library = (Whole if entry else Part)(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

        def define_pipelines(self) -> Any:
            (passes,) = super().define_pipelines()
            passes.add_pass_after(KnownFields, numba.core.untyped_passes.IRProcessing)
            passes.finalize()
            return [passes]

    return {"pipeline_class": Compiler}
