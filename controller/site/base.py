"""What every section of the site file shares."""

from collections.abc import Mapping
from typing import Annotated, ClassVar

from pydantic import BaseModel, ConfigDict, Field


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    also_called: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """What manuals and other programs call its keys. They are refused, but with the right key's name."""
    cures: ClassVar[Mapping[str, str]] = {}
    """What to do about a key that people often write, and that none of its own replaces as it stands."""


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Percent = Annotated[float, Field(ge=0, le=100)]
Hour = Annotated[float, Field(ge=0, le=24)]
Hours = tuple[Hour, Hour]
"""From and until, in local time. A span may cross midnight."""
Monthly = Annotated[tuple[NonNegative, ...], Field(min_length=12, max_length=12)]


def within_hours(hours: Hours, hour: float) -> bool:
    start, end = hours
    return start <= hour < end if start <= end else hour >= start or hour < end
