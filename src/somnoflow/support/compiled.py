"""The decorator for hot loops: Numba's `njit`, with Numba imported at the first call.

The first run after installing waits for the compiler. A loop compiles several times as fast if its
caller makes the arrays that it fills, since Numba compiles each NumPy function that it meets too.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: Any = {"nogil": True, "error_model": "numpy"}
_WRAPPERS: list[Any] = []


def compiled(function: Function) -> Function:
    """Compile with Numba on first use, and keep the machine code on disk for later processes.

    One such function may call another. Division by zero gives infinity or NaN, as in NumPy.
    """

    @wraps(function)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        return _jitted(function)(*arguments, **keywords)

    _WRAPPERS.append(wrapper)
    return cast(Function, wrapper)


@cache
def _jitted(function: Callable[..., Any]) -> Callable[..., Any]:
    import numba

    for wrapper in _WRAPPERS:
        _allow_in_compiled_code(wrapper)
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the package's folder nor the user's home is writable.
        return numba.njit(**_OPTIONS)(function)


@cache
def _allow_in_compiled_code(wrapper: Any) -> None:
    """Where Numba meets a call of the wrapper, it is to compile the function within."""
    from numba.extending import overload

    @overload(wrapper, jit_options=_OPTIONS, strict=False)
    def implementation(*types: Any, **keyword_types: Any) -> Any:
        return wrapper.__wrapped__
