"""The decorator for hot loops.

The first run after installing waits for the compiler. A loop compiles several times as fast if its
caller makes the arrays that it fills, since Numba compiles each NumPy function that it meets too.
"""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile with Numba on first use, and keep the machine code on disk for later processes.

    Numba itself is not imported until then. Division by zero gives infinity or NaN, as in NumPy.
    """
    return cast(Function, _CompiledOnUse(function))


class _CompiledOnUse:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.py_func = function
        update_wrapper(self, function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._dispatcher(*arguments, **keywords)

    def __reduce__(self) -> str:
        """Like a function, it is sent to another process by name."""
        return self.py_func.__qualname__

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when one compiled function calls another."""
        return self._dispatcher._numba_type_

    @cached_property
    def _dispatcher(self) -> Any:
        import numba

        options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        try:
            return numba.njit(cache=True, **options)(self.py_func)
        except RuntimeError:  # Neither the package's folder nor the user's home is writable.
            return numba.njit(**options)(self.py_func)
