"""pandas and wfdb under their usual names, each imported when first used.

Checking the settings imports every feature and model, and `inspect` imports every reader, yet
neither should wait for a library that it never calls. An annotation such as `pd.Series` is a use,
so quote it. SciPy needs none of this: after `import scipy`, it loads each subpackage on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["pd", "wfdb"]


class _DeferredModule:
    def __init__(self, module_name: str) -> None:
        self._module_name = module_name

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # Tools such as doctest and pickle probe for these.
            raise AttributeError(name)
        return getattr(import_module(self._module_name), name)


if TYPE_CHECKING:
    import pandas as pd
    import wfdb
else:
    pd = _DeferredModule("pandas")
    wfdb = _DeferredModule("wfdb")
