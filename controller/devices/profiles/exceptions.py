"""A layout as one maker or model really has it."""

from collections.abc import Collection, Iterable
from typing import TypeVar

from controller.devices.profiles.schema import Departure, DeviceMap, Point, merged
from controller.site.base import Section

Patched = TypeVar("Patched", bound=Section)


def with_exceptions(layout: DeviceMap, exceptions: Iterable[Departure]) -> DeviceMap:
    for exception in exceptions:
        points = dict(layout.points)
        for name, point in exception.points.items():
            if point.has_source:
                points[name] = point
            elif name in points:
                points[name] = _patched(points[name], point)
        rest = {
            "points": without(points, exception.without),
            "signals": {key: s for key, s in layout.signals.items() if key not in exception.without},
            "controls": {key: c for key, c in layout.controls.items() if key not in exception.without},
            "relations": {key: r for key, r in layout.relations.items() if key not in exception.without},
        }
        layout = merged(exception.model_copy(update={"points": {}}), layout.model_copy(update=rest))
    return layout


def without(points: dict[str, Point], unwanted: Collection[str] = ()) -> dict[str, Point]:
    """The other points, less those that rely on one that is not there."""
    kept = {name: point for name, point in points.items() if name not in unwanted}
    while lacking := [name for name, point in kept.items() if not kept.keys() >= set(point.relies_on)]:
        for name in lacking:
            del kept[name]
    return kept


def _patched(base: Patched, patch: Patched) -> Patched:
    changes = {key: getattr(patch, key) for key in patch.model_fields_set}
    for key, value in changes.items():
        if isinstance(value, Section) and getattr(base, key) is not None:
            changes[key] = _patched(getattr(base, key), value)
    return base.model_copy(update=changes)
