"""How a model holds the constants of its predictions.

Each kind of model has a record of them, without defaults, and one instance with the present values.
Fitting copies that instance into the model, which predicts only from its copy and is saved with it.
So retuning a value changes new fits, and never a model that has been saved.
"""

from typing import Annotated

from pydantic import ConfigDict, Field

CHECKED = ConfigDict(extra="forbid", allow_inf_nan=False)
"""For such a record, as a pydantic dataclass: its values may come from a damaged file."""

Share = Annotated[float, Field(ge=0, le=1)]
Length = Annotated[int, Field(ge=1, le=2000)]
"""In epochs or samples. The bound keeps a damaged file from asking for all of the memory."""
