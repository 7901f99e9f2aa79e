"""What every section of the site file shares."""

import ast
import inspect
import sys
from collections.abc import Mapping
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field


@lru_cache(maxsize=1)
def _key_docstrings(module: str) -> dict[tuple[str, str], str]:
    """By class and key: the string that follows each annotated name in the module's classes."""
    try:
        tree = ast.parse(Path(sys.modules[module].__file__ or "").read_bytes())
    except (OSError, KeyError, AttributeError, SyntaxError):  # It has no source file.
        return {}
    found = {}
    for each in (node for node in tree.body if isinstance(node, ast.ClassDef)):
        for pair in pairwise(each.body):
            match pair:
                case ast.AnnAssign(target=ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                    found[each.name, key] = inspect.cleandoc(text)
    return found


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    also_called: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """What manuals and other programs call its keys. They are refused, but with the right key's name."""
    cures: ClassVar[Mapping[str, str]] = {}
    """What to do about a key that people often write, and that none of its own replaces as it stands."""

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """As pydantic's `use_attribute_docstrings`, which took a third of the program's start-up time."""
        docstrings = _key_docstrings(cls.__module__)
        for key, field in cls.model_fields.items():
            field.description = field.description or docstrings.get((cls.__name__, key))
        cls.model_rebuild(raise_errors=False)  # It was deferred until the descriptions were in place.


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
