"""A compiler pass for named tuples whose class knows some of their fields. Numba then skips the branches not taken."""

from typing import Any

from numba.core import analysis, ir, ir_utils
from numba.core.compiler_machinery import FunctionPass, register_pass


@register_pass(mutates_CFG=True, analysis_only=False)
class KnownFields(FunctionPass):
    """Replace `argument.field` by a constant, where the argument's class has it in `KNOWN`."""

    _name = "irs_torch_known_fields"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        function, classes = state.func_ir, (getattr(kind, "instance_class", None) for kind in state.args)
        known = {name: getattr(kind, "KNOWN", {}) for name, kind in zip(function.arg_names, classes, strict=False)}
        for block in function.blocks.values():
            for line in block.find_insts(ir.Assign):
                read = line.value
                if getattr(read, "op", None) == "getattr" and read.attr in known.get(read.value.name, ()):
                    line.value = ir.Const(known[read.value.name][read.attr], line.loc, use_literal_type=False)
        function._definitions = ir_utils.build_definitions(function.blocks)
        analysis.dead_branch_prune(function, state.args)
        return True
