"""The mistakes in a profile that no single key shows. Each comes with its place and its cure."""

import re
from collections.abc import Collection, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter

from controller.devices.profiles.blocks import extent, longest
from controller.devices.profiles.codec import Codec, raw_limits
from controller.devices.profiles.schema import (
    Control,
    DeviceMap,
    Point,
    Profile,
    Signal,
    is_flag,
    merged,
    role_of,
)
from controller.signals import CONTROLS, SIGNALS
from controller.validation import Place, shown, suggestion

Problems = Iterator[tuple[Place, str]]
Points = Mapping[str, Point]

LAST_ADDRESS = 0xFFFF
MAX_DEPTH = 8
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")
_PI30_FIELD = re.compile(r"(QPIGS|QPIGS2(/12)?|QMOD|QPIWS|QPIRI) [1-9]\d?")
_PI18_FIELD = re.compile(r"(GS|MOD|PIRI) [1-9]\d?")
_SWITCHES = (".run", ".reset", ".connect")
_SELDOM_CHANGED = (".input_limit_a", ".input_limit_w", ".charge_limit_a")


def address_problems(profile: Profile) -> Problems:
    """For a profile as it was written, before `first_address` is taken off."""
    first = profile.first_address
    exceptions = [(("exceptions", name), part) for name, part in profile.exceptions.items()]
    for place, part in (*placed_parts(profile), *exceptions):
        for name, point in part.points.items():
            for address in (*point.registers, point.exponent_address):
                if address is not None and not first <= address <= LAST_ADDRESS + first:
                    yield (
                        (*place, "points", name, "address"),
                        f"{address} is not between {first} and {LAST_ADDRESS + first}. Check first_address, "
                        "and leave out the leading digit of a number such as 400001, which names the table.",
                    )
                    break


def _trip_problems(profile: Profile) -> Problems:
    points = [point for part in profile.parts for point in part.points.values()]
    known = [words for point in points for words in (*point.faults.values(), *point.states.values())]
    for place, part in placed_parts(profile):
        for key, listed in part.trips or ():
            for words in (words for words in listed if words not in known):
                yield (
                    (*place, "trips", key),
                    f"no point has the fault {shown(words)}. {suggestion(words, known)}",
                )


def problems_of(profile: Profile) -> Problems:
    if profile.models and profile.protocol != "sunspec":
        yield ("models",), 'these are for protocol = "sunspec". Use [points] or [variants].'
    if profile.variants and profile.protocol != "modbus":
        yield ("variants",), 'these are for protocol = "modbus". Move their points to [points].'
    if profile.serial != (profile.link.kinds == ("serial",)) or not profile.link.kinds:
        wanted = '["serial"]' if profile.serial else '["rtu", "tcp", "rtu-over-tcp"], or some of them'
        yield ("link", "kinds"), f"these do not suit the protocol {profile.protocol}. Give {wanted}."
    everything = merged(*profile.parts).points
    yield from _trip_problems(profile)
    if not any(point.polled and not point.terms for point in everything.values()):
        yield ("points",), "there is nothing to read. Add a point."
    for place, part in placed_parts(profile):
        visible = everything if part is profile else merged(part, profile).points
        yield from part_problems(place, part, visible, profile)
    for key, ranges in (("identity", profile.identity), ("hints", profile.hints)):
        for name in ranges:
            yield from _number(
                (key, name), name, profile.points if key == "identity" else everything, plain=True
            )
    for name, variant in profile.variants.items():
        visible = profile.variant(name).points
        place = ("variants", name, "when", "point")
        if variant.when.point not in visible:
            yield unknown_point(place, variant.when.point, visible)
        elif not _is_plain(visible[variant.when.point]):
            yield place, "this point is worked out from others. Name one that is read as it stands."


def overlaps(profile: Profile) -> Problems:
    """Numbers that share only some of their registers. It is allowed, but mostly a slip in an address."""
    holders: dict[tuple[str | None, int], str] = {}
    for name, point in profile.points.items():
        if point.type == "text" or not point.is_number or point.bit_mask:
            continue
        others = {holders.setdefault((point.table, register), name) for register in point.registers}
        for other in sorted(others):
            if set(profile.points[other].registers) != set(point.registers):
                text = (
                    f"it shares a register with {shown(other)}. A 32-bit value takes two, a 64-bit one four."
                )
                yield ("points", name), f"{text} Check both addresses and types."


def placed_parts(profile: Profile) -> list[tuple[Place, DeviceMap]]:
    return [
        ((), profile),
        *((("variants", name), part) for name, part in profile.variants.items()),
        *((("models", name), part) for name, part in profile.models.items()),
    ]


def part_problems(place: Place, part: DeviceMap, visible: Points, profile: Profile) -> Problems:
    own = visible if part is not profile else profile.points
    for name, point in part.points.items():
        here = (*place, "points", name)
        found = [*_source_problems(here, point, profile), *_meaning_problems(here, point)]
        found += _reference_problems(here, point, own)
        if not _NAME.fullmatch(name):
            found.append((here, "not a usable name. Use letters, digits and _, starting with a letter."))
        yield from found or _size_problems(here, name, own, profile)
        if point.write and not found:
            yield from _write_problems((*here, "write"), point, own)
    yield from _loop_problems((*place, "points"), own)
    roles = part.roles or profile.roles
    for name, signal in part.signals.items():
        here = (*place, "signals", name)
        yield from _misnamed(here, "signal", SIGNALS, roles) or _signal_problems(here, name, signal, visible)
    for name, control in part.controls.items():
        here = (*place, "controls", name)
        found = _misnamed(here, "control", CONTROLS, roles)
        yield from found or _control_problems(here, name, control, visible)
    for name in part.frozen.points if part.frozen else ():
        # Every variant must have them.
        layouts: list[Points] = (
            [profile.variant(v).points for v in profile.variants] if part is profile else []
        )
        for points in layouts or [visible]:
            yield from _number((*place, "frozen", "points"), name, points)
    offered = {role_of(name) for other in profile.parts for name in (*other.signals, *other.controls)}
    for role in sorted(set(part.roles) - offered):
        yield (*place, "roles"), f'nothing is mapped to the role {role}. Add "{role}.…" under [signals].'


def _source_problems(place: Place, point: Point, profile: Profile) -> Problems:
    wanted = "field" if profile.serial else "address"
    given = [key for key in ("address", "field", "sum", "first_of") if getattr(point, key) not in (None, ())]
    if given not in ([wanted], ["sum"], ["first_of"]):
        yield place, f"it is not clear where its value comes from. Give one of {wanted}, sum and first_of."
    elif point.terms:
        if point.write or not point.is_number or point.bit_mask or point.exponent_address is not None:
            yield place, "a worked-out point is a plain number, and not writable. Remove the other keys."
    elif profile.serial:
        if point.write or point.exponent_address is not None:
            yield (
                place,
                f"{profile.protocol} has no registers, and is only read. Remove write and exponent_address.",
            )
        if profile.protocol == "pi30" and not _PI30_FIELD.fullmatch(point.field or ""):
            yield (*place, "field"), 'not a PI30 field. Give a query and a place, as in "QPIGS 9".'
        if profile.protocol == "pi18" and not _PI18_FIELD.fullmatch(point.field or ""):
            yield (*place, "field"), 'not a PI18 field. Give a query and a place, as in "GS 8".'
    elif point.table is None:
        yield (
            (*place, "table"),
            'missing. Give "holding", "input", "coil" or "discrete", here or in [defaults].',
        )
    elif point.is_bit and (point.type != "u16" or point.bit_mask or point.exponent_address is not None):
        yield place, f"a {point.table} is one bit. Remove its type, bit, mask and exponent_address."
    if point.high_address is not None and (point.size != 2 or point.high_address == point.address):
        yield (*place, "high_address"), "this is for the other half of a 32-bit value. Check it and the type."


def _meaning_problems(place: Place, point: Point) -> Problems:
    has_bits = bool(point.flags or point.has_fault_bits)
    width = 16 * point.size
    if not 1e-15 <= abs(point.scale) <= 1e15 or abs(point.offset) > 1e15:
        yield (
            (*place, "scale"),
            "scale or offset is zero or absurd. Give what one count is worth, such as 0.1.",
        )
    if point.plausible and point.plausible[0] > point.plausible[1]:
        yield (*place, "plausible"), "the limits are the wrong way round. Give the lower one first."
    if point.states and has_bits:
        yield place, "it has both states and bits. Make two points at this address, each with a mask."
    if point.bit is not None and point.mask is not None:
        yield place, "it has both bit and mask. Keep one."
    if (point.type[0] in "ft" and (has_bits or point.bit_mask)) or (point.type == "text" and point.states):
        yield (*place, "type"), f"{point.type} has no codes or bits. Give a whole-number type, such as u16."
    elif (point.bit_mask or 0) >> width or any(not 0 <= bit < width for bit in point.flags | point.faults):
        yield place, f"a {point.type} has bits 0 to {width - 1}. Check the bit numbers, or give a wider type."
    if not point.is_number and (point.plausible or point.counter or point.scale_by or point.scale != 1):
        yield place, "its value is words. Remove scale, scale_by, plausible and counter."
    if point.sign_magnitude and not point.mask:
        yield (*place, "sign_magnitude"), "it needs a mask, whose highest bit is the sign. Give one."
    for code in point.fault_states:
        if code not in point.states:
            yield (*place, "fault_states"), f"{code} is not one of its states. Add it there."


def _reference_problems(place: Place, point: Point, points: Points) -> Problems:
    for key, names in (
        ("sum" if point.sum else "first_of", [name for name, _ in point.terms]),
        ("scale_by", point.scale_by),
    ):
        for name in names:
            yield from _number((*place, key), name, points, plain=key == "scale_by")
    if point.needs:
        yield from _number((*place, "needs"), point.needs, points)
        if point.needs in points and points[point.needs].terms:
            yield (*place, "needs"), "this point is worked out from others. Name one that the device sends."


def _size_problems(place: Place, name: str, points: Points, profile: Profile) -> Problems:
    point = points[name]
    if point.address is None:
        return
    request = extent(name, points, profile.limits)
    elsewhere = any(points[n].table != point.table and points[n].poll != "slow" for n in point.scale_by)
    if elsewhere or request.length > longest(request.table, profile.limits):
        yield (
            place,
            "it cannot be read in one request together with its scale. Raise limits.max_registers, or if "
            'the scale never changes, name it in scale_by and give it poll = "slow".',
        )


def _loop_problems(place: Place, points: Points) -> Problems:
    depth: dict[str, int] = {}
    try:
        for name in TopologicalSorter({name: point.inputs for name, point in points.items()}).static_order():
            depth[name] = 1 + max((depth[n] for n in points[name].inputs), default=0) if name in points else 0
    except CycleError as error:
        yield (
            place,
            f"these depend on each other: {', '.join(map(shown, error.args[1][1:]))}. Break the circle.",
        )
    if max(depth.values(), default=0) > MAX_DEPTH:
        yield place, f"sums are nested more than {MAX_DEPTH} deep. Add the points up in one sum."


def _write_problems(place: Place, point: Point, points: Points) -> Problems:
    rules = point.write
    assert rules is not None
    if point.table not in ("holding", "coil"):
        yield place, f"the {point.table} table cannot be written. Check the point's table."
    if not point.is_number or point.bit_mask or point.high_address is not None or point.counter:
        yield place, "only a whole, plain number can be written. Remove its states, bits, mask and counter."
        return
    if bool(rules.range) == bool(rules.values) and (rules.range or not point.is_bit):
        yield place, "say what may be written. Give either range = [lowest, highest] or values = [...]."
    elif rules.range and rules.range[0] > rules.range[1]:
        yield (*place, "range"), "the limits are the wrong way round. Give the lower one first."
    elif point.exponent_address is None and not point.scale_by:
        low, high = raw_limits(point)
        slack = Codec(point).step() / 2
        low, high = sorted((low * point.scale + point.offset, high * point.scale + point.offset))
        if any(not low - slack <= value <= high + slack for value in rules.range or rules.values):
            yield (
                place,
                f"the register holds only {low:g} to {high:g}. Narrow the range, or check type and scale.",
            )
    if (rules.persistence == "watchdog") != (rules.watchdog_s is not None):
        yield place, 'persistence = "watchdog" and watchdog_s go together. Give both or neither.'
    for key, companions in (("before", rules.before), ("after", rules.after)):
        for name in companions:
            other = points.get(name)
            yield from _number((*place, key), name, points, plain=True)
            if other and (other.table not in ("holding", "coil") or other.bit_mask or other.high_address):
                yield (
                    (*place, key),
                    f"{shown(name)} cannot be written. Name a whole holding register or a coil.",
                )


def _misnamed(
    place: Place, kind: str, names: Collection[str], roles: Collection[str]
) -> list[tuple[Place, str]]:
    if (name := str(place[-1])) in names:
        return []
    in_own_role = [f"{role}.{name}" for role in roles if f"{role}.{name}" in names]
    return [(place, f"not a {kind}. {suggestion(in_own_role[0] if in_own_role else name, names)}")]


def _signal_problems(place: Place, name: str, signal: Signal, points: Points) -> Problems:
    point = points.get(signal.point)
    if point is None:
        yield unknown_point(place, signal.point, points)
    elif not point.polled or point.type == "text":
        yield place, f"{shown(signal.point)} is not read as a number or a state. Name a point that is."
    elif point.is_number:
        if signal.when or signal.unless:
            yield place, f"{shown(signal.point)} has no states. Give it some, or use above."
        elif signal.above is not None and not is_flag(name):
            yield place, "this signal is a number, not a flag. Remove above."
    elif not is_flag(name):
        yield place, f"this signal is a number, but {shown(signal.point)} is words. Name another point."
    elif bool(signal.when) == bool(signal.unless):
        yield place, "say which states set it. Give either when = [...] or unless = [...]."
    else:
        known = [*point.states.values(), *point.flags.values(), *point.faults.values()]
        for words in {*signal.when, *signal.unless} - {*known}:
            yield place, f"{shown(words)} is not a state of {shown(signal.point)}. {suggestion(words, known)}"
    if signal.scale == 0:
        yield (*place, "scale"), "zero would hide the value. Give 1000 for a point in kW, or leave it out."
    elif point and signal.point.endswith("_kw") and name.endswith("_w") and signal.scale == 1:
        yield place, f"the signal is in W, but {shown(signal.point)} is in kW. Add scale = 1000."


def _control_problems(place: Place, name: str, control: Control, points: Points) -> Problems:
    point = points.get(control.point)
    if point is None:
        yield unknown_point(place, control.point, points)
    elif point.write is None:
        yield (
            place,
            f"{shown(control.point)} is not writable. Give it write = {{ range = ..., persistence = ... }}.",
        )
    elif control.scale == 0 or (control.point.endswith("_kw") and name.endswith("_w") and control.scale == 1):
        yield place, "its scale is wrong. Give 1000 for a point in kW, or leave it out for one in W."
    elif name.startswith("relay.pulse_"):
        if not point.is_pulse or not point.write.range or control.on is not None:
            yield place, 'a pulse is a time. Give its point persistence = "pulse" and a range in seconds.'
    elif name.endswith(_SWITCHES) or role_of(name) == "relay":
        low, high = point.write.range or (0, 1)
        values = point.write.values
        wanted = [0, 1] if control.on is None else [v for v in (control.on, control.off) if v is not None]
        if any(value not in values if values else not low <= value <= high for value in wanted):
            yield (
                place,
                f"{shown(control.point)} does not take its on and off values. Give ones that it may take.",
            )
        one_way = point.write.persistence == "command" or values == (control.on,)
        if control.on is not None and control.off is None and not one_way:
            yield place, 'it has no off value. Give one, or persistence = "command" for a push-button.'
    elif control.on is not None or control.off is not None:
        yield place, "this control is a number, not a switch. Remove on and off."
    elif point.write.persistence == "flash" and not name.endswith(_SELDOM_CHANGED):
        yield (
            place,
            "control rewrites this many times a minute, which would wear out flash. Use a point in RAM.",
        )


def _number(place: Place, name: str, points: Points, plain: bool = False) -> Problems:
    if name not in points:
        yield unknown_point(place, name, points)
    elif not points[name].is_number or not (points[name].polled or place[0] == "identity"):
        yield place, f"{shown(name)} is not read as a number. Name a point that is."
    elif plain and not _is_plain(points[name]) and place[0] != "hints":
        yield (
            place,
            f"{shown(name)} is itself worked out from others. Name a point that is read as it stands.",
        )


def _is_plain(point: Point) -> bool:
    return not point.inputs and point.exponent_address is None


def unknown_point(place: Place, name: str, points: Points) -> tuple[Place, str]:
    return place, f"there is no point {shown(name)}. {suggestion(name, points)}"
