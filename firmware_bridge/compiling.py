"""How the project compiles: without allocation, and with a disk cache that cannot go stale."""

import hashlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Without `_nrt=False` each call allocates for each array argument. The flag is private to
# Numba, so a test guards it. The NumPy error model keeps compiled code from raising.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}


def inline(function: Function) -> Function:
    """Compile a helper into its callers, so that their lane loops can vectorise."""
    return cast(Function, numba.njit(forceinline=True, **OPTIONS)(function))


def cached(
    compiler: Callable[..., Any], function: Callable[..., Any], helpers: Iterable[str] = ()
) -> Any:
    """Apply a Numba decorator, keeping the machine code on disk where there is a place for it.

    Numba notices a change only in the function's own file. The files of the `helpers` that it
    calls go into the cache entry's name, so that old code is never run after an upgrade.
    """
    digest = hashlib.sha256(b"".join(Path(name).read_bytes() for name in (__file__, *helpers)))
    # An entry can be loaded only by a process that knows its file under the same module name.
    digest.update(function.__module__.encode())
    function.__qualname__ = f"{function.__qualname__.partition('@')[0]}@{digest.hexdigest()[:8]}"
    try:
        return compiler(cache=True, **OPTIONS)(function)
    except (RuntimeError, OSError):
        return compiler(**OPTIONS)(function)
