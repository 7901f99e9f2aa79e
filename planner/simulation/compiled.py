"""The kernel as machine code, compiled once and kept on disk."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from types import FunctionType

import numba
from numba.extending import register_jitable

from controller.control.dispatch import battery_care
from controller.models import battery, dispatch_rules, fuel, inverter
from planner.series.synthetic import Values
from planner.simulation import designs, hour, kernel, kernel_types

# Nothing is allocated, so arrays need no reference counts, which would cost more than the arithmetic.
# No value is NaN, which lets min and max be one instruction. Sums keep their order, and so their digits.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "fastmath": {"nnan"}}
_SOURCES = (kernel, hour, kernel_types, dispatch_rules, battery, fuel, inverter, battery_care, designs)


def source_digest() -> str:
    text = "".join(map(inspect.getsource, _SOURCES)) + repr(_OPTIONS)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


@cache
def compiled_kernel() -> Callable[..., None]:
    """`kernel.run_designs`. It releases the interpreter's lock, so threads use all cores."""
    functions = {
        f
        for module in (kernel, hour, dispatch_rules)
        for _, f in inspect.getmembers(module, inspect.isfunction)
    }
    for function in functions:
        if function.__module__ in {module.__name__ for module in _SOURCES}:
            register_jitable(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    entry = FunctionType(kernel.run_lanes.__code__, vars(kernel))
    # numba notices a change to the kernel's own file, but not to a rule that it calls. It files its
    # cache under the function's name, so the name stands for all of the sources.
    entry.__qualname__ = f"run_designs_{source_digest()}"
    try:
        compiled: Callable[..., None] = numba.njit(cache=True, nogil=True, **_OPTIONS)(entry)
    except RuntimeError:  # no folder can be written to
        compiled = numba.njit(nogil=True, **_OPTIONS)(entry)

    def run_designs(
        rules: kernel_types.Settings, hours: kernel_types.Hours, tanks: kernel_types.Tanks, *arrays: Values
    ) -> None:
        compiled(kernel.working_space(tanks), rules, hours, tanks, *arrays)

    return run_designs
