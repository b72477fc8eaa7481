"""Compile the motes' kernels for this computer, if the `fast` extra is installed.

Results are the same bytes either way. SLATNET_JIT=0 keeps the kernels interpreted.
"""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from importlib.util import find_spec
from types import FunctionType
from typing import Any

from slatnet import _kernels


@cache
def _installed() -> bool:
    return find_spec("numba") is not None


def available() -> bool:
    return os.environ.get("SLATNET_JIT") != "0" and _installed()


def enable() -> bool:
    """Compile each kernel at its next call, or load it from the cache. Returns whether that is on."""
    on = available()
    _kernels.install(compiled if on else None)
    return on


def interpreted() -> AbstractContextManager[None]:
    """Inside this context kernels run as plain Python, whoever calls `enable`."""
    return _kernels.swapped(None)


def compiled(kernel: FunctionType) -> Callable[..., Any]:
    """The fastest form of a kernel that there is here."""
    if not available():
        return kernel
    try:
        from slatnet._jit.compiler import entry_point
    except ImportError:  # Numba refuses to load beside a NumPy that is newer than it knows
        return kernel
    return entry_point(kernel)
