"""Named tuples with many fields, of which the control cycle changes a few at a time."""

from typing import Any, TypeVar

Record = TypeVar("Record", bound=type[tuple[Any, ...]])


def wide(record: Record) -> Record:
    """Gives it a `_replace` that looks up only the changed fields. The usual one looks up all."""
    places = {name: place for place, name in enumerate(record._fields)}  # type: ignore[attr-defined]

    def _replace(self: tuple[Any, ...], /, **changes: Any) -> Any:
        values = [*self]
        try:
            for name in changes:
                values[places[name]] = changes[name]
        except KeyError:
            raise ValueError(f"Got unexpected field names: {[*changes.keys() - places.keys()]!r}") from None
        return tuple.__new__(type(self), values)

    record._replace = _replace  # type: ignore[attr-defined]
    return record
