"""Check what this folder assumes of Numba's insides. A change there would corrupt memory, and raise nothing."""

import functools

import numba
from numba import types
from numba.core import callconv
from numba.core.registry import cpu_target

from .memory import ARRAY_WORDS

_SUCCESS = {"RETCODE_OK": 0, "RETCODE_NONE": -2}  # `entry_point` takes only a positive code for an error


@functools.cache
def check_numba() -> None:
    faults = [*_faults_of_arrays(), *_faults_of_calls()]
    if faults:
        raise RuntimeError(
            f"Numba {numba.__version__} is not as the compiled solver expects: {'; '.join(faults)}. Install a version "
            "that irs_torch allows, or use what runs in torch: a ConvexHullGDA layer, or method 'paper' or 'riemannian'"
        )


def _faults_of_arrays() -> list[str]:
    """`Packed` writes an array as these words, and then its shape and strides."""
    context = cpu_target.target_context
    matrix = types.Array(types.float64, 2, "C")
    model = context.data_model_manager[matrix]
    found = [(name, context.get_abi_sizeof(context.get_value_type(model.get_type(name)))) for name in model._fields]
    expected = [*((name, 8) for name in ARRAY_WORDS), ("shape", 16), ("strides", 16)]
    return [] if found == expected else [f"a matrix has the fields and bytes {found}"]


def _faults_of_calls() -> list[str]:
    """`entry_point` passes a pointer for the result, one for an exception, and then the arguments."""
    function = cpu_target.target_context.call_conv.get_function_type(types.int64, [types.float64])
    is_pointer = [argument.is_pointer for argument in function.args]
    faults = []
    if str(function.return_type) != "i32" or is_pointer != [True, True, False]:
        faults.append(f"a function has the type {function}")
    for name, code in _SUCCESS.items():
        if getattr(getattr(callconv, name, None), "constant", None) != code:
            faults.append(f"{name} is not {code}")
    return faults
