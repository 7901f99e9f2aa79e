"""The mistakes in a profile's relations, exceptions and rules for writing."""

from collections.abc import Iterable, Mapping

from controller.devices.profiles.checks import Points, Problems, part_problems, placed_parts, unknown_point
from controller.devices.profiles.exceptions import with_exceptions
from controller.devices.profiles.formulas import Wanted, formula, is_range
from controller.devices.profiles.relations import Relation
from controller.devices.profiles.schema import Departure, DeviceMap, Point, Profile, merged
from controller.signals import SIGNALS
from controller.validation import Place, shown, suggestion

_READ_THE_SAME = frozenset({"scale", "offset", "plausible", "unavailable"})
"""What an exception may change without a new discovery."""


def rule_problems(profile: Profile) -> Problems:
    """For a profile whose points are sound."""
    everything = merged(*profile.parts).points
    for place, part in placed_parts(profile):
        whole = part is profile or place[0] == "models"
        yield from _part_rules(place, part, everything if whole else merged(part, profile).points)
    for name, variant in profile.variants.items():
        points = profile.variant(name).points
        yield from _conditions(("variants", name, "fits"), variant.fits, points, once=True)
        yield from _known(("variants", name, "withholds_points"), variant.withholds_points, points)
    for name, model in profile.models.items():
        yield from _known(("models", name, "present_if"), model.present_if, model.points)
    for name, exception in profile.exceptions.items():
        place = ("exceptions", name)
        if name in profile.variants:
            yield place, "a variant has this name too. Rename one of them."
        for variant_name in set(exception.variants) - set(profile.variants):
            cure = suggestion(variant_name, profile.variants)
            yield (*place, "variants"), f"there is no variant {shown(variant_name)}. {cure}"
        layouts = [profile.variant(v) for v in profile.variants if name in profile.exceptions_to(v)]
        for layout in layouts or [merged(*profile.parts)]:
            yield from _exception_problems(place, exception, layout, profile)


def _part_rules(place: Place, part: DeviceMap, points: Points) -> Problems:
    for name, relation in part.relations.items():
        here = (*place, "relations", name)
        yield from _relation_problems(here, relation, points)
        yield from _known((*here, "withholds"), set(relation.withholds) - set(SIGNALS), points)
    for name, point in part.points.items():
        if point.write:
            yield from _write_rules((*place, "points", name, "write"), name, point, points)


def _relation_problems(place: Place, relation: Relation, points: Points, own: str = "") -> Problems:
    yield from _conditions((*place, "fails_when"), relation.fails_when, points)
    yield from _known((*place, "not_all_zero"), relation.not_all_zero, points)
    if relation.holds:
        yield from _numbers(place, set(relation.points) - {own}, points)


def _write_rules(place: Place, name: str, point: Point, points: Points) -> Problems:
    rules = point.write
    assert rules is not None
    yield from _conditions((*place, "requires"), rules.requires, points)
    for key, amount in (("release", rules.release), ("start_delay_s", rules.start_delay_s)):
        if isinstance(amount, str):
            yield from _numbers((*place, key), [amount], points)
    if rules.effect and not rules.effect.holds:
        yield (*place, "effect"), 'an effect is a formula. Give holds = "...".'
    elif rules.effect:
        yield from _relation_problems((*place, "effect"), rules.effect, points, own=name)
    in_ram = rules.persistence in ("volatile", "watchdog")
    if not in_ram and (rules.refresh_s or rules.release is not None or rules.repeat_after):
        yield place, "refresh_s, release and repeat_after write again and again. Use them only on RAM."


def _exception_problems(place: Place, exception: Departure, layout: DeviceMap, profile: Profile) -> Problems:
    points = layout.points
    patches = [name for name, point in exception.points.items() if not point.has_source]
    entries = {*layout.signals, *layout.controls, *layout.relations}
    told = [name for text in (*exception.told_by, *exception.ruled_out_by) for name in formula(text).points]
    found = [
        *_known((*place, "points"), patches, points),
        *_known((*place, "without"), set(exception.without) - entries, points),
        *_known((*place, "withholds_points"), exception.withholds_points, points),
        *_conditions((*place, "when"), exception.when, points, once=not profile.serial),
        *_numbers(place, told, points),
    ]
    if any(points[name].terms for name in told if name in points):
        found.append((place, "told_by and ruled_out_by take only points that the device sends. Name those."))
    if exception.withholds_points and not exception.ruled_out_by:
        found.append(((*place, "withholds_points"), "nothing would ever lift them. Give ruled_out_by too."))
    reread = any(point.model_fields_set - _READ_THE_SAME for point in exception.points.values())
    if exception.told_by and not profile.serial and (reread or set(exception.without) & set(points)):
        keys = ", ".join(sorted(_READ_THE_SAME))
        found.append((place, f"with told_by, it can change only these keys of a point: {keys}. Use when."))
    if found:
        yield from found
        return
    changed = with_exceptions(layout, [exception])
    own = {name: point for name, point in changed.points.items() if name in exception.points}
    part = exception.model_copy(update={"points": own, "roles": ()})
    yield from part_problems(place, part, changed.points, profile)
    yield from _part_rules(place, part, changed.points)


def _known(place: Place, names: Iterable[str], points: Points) -> Problems:
    return (unknown_point(place, name, points) for name in sorted(names) if name not in points)


def _numbers(place: Place, names: Iterable[str], points: Points) -> Problems:
    for name in sorted(names):
        if name not in points:
            yield unknown_point(place, name, points)
        elif not points[name].is_number or not points[name].polled:
            yield place, f"{shown(name)} is not polled as a number. Name a point that is."


def _conditions(
    place: Place, conditions: Mapping[str, Wanted], points: Points, once: bool = False
) -> Problems:
    """With `once`, they are tested as the device is met, on points that are read one by one."""
    for name, wanted in conditions.items():
        point = points.get(name)
        if point is None:
            yield unknown_point(place, name, points)
        elif point.is_number != is_range(wanted):
            form = "[lowest, highest]" if point.is_number else 'words in quotes, such as "off" or "Acme*"'
            yield (*place, name), f"this does not suit the point. Give {form}."
        elif point.terms if once else not point.polled:
            yield (*place, name), "it is not read in time for this. Name a point that the device sends."
