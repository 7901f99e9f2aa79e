"""A profile's role mapping, run backwards: from the plant's signals to a value for each point."""

from collections.abc import Mapping, Sequence

from controller.devices.profiles.codec import NO_FLAGS, Codec
from controller.devices.profiles.schema import Control, DeviceMap, Point, Signal, role_of
from simulators.devices.sources import Instruments, Number, Source


def point_sources(
    layout: DeviceMap, instruments: Instruments, own: Mapping[str, Source]
) -> dict[str, Source]:
    """In order of precedence: the model's `own` sources, the roles, the usual names, and a resting value."""
    sources = _from_roles(layout, instruments) | {
        n: source for n, source in own.items() if n in layout.points
    }
    usual = instruments.by_name()
    for name, point in layout.points.items():
        if (
            name in usual
            and name not in sources
            and (point.type == "text" if name == "serial" else point.is_number)
        ):
            sources[name] = usual[name]
    for name in sorted(layout.points, key=lambda name: -_depth(name, layout.points)):
        if layout.points[name].terms and name in sources:
            _share_out(
                name, layout.points[name], sources, mapped=name not in usual or sources[name] != usual[name]
            )
    return {name: sources.get(name) or constant(_resting(point)) for name, point in layout.points.items()}


def restless(layout: DeviceMap, sources: Mapping[str, Source], instruments: Instruments) -> dict[str, Source]:
    """Noise in the last digit of one live point, so that a steady plant does not look frozen."""
    watched = [
        name for name in (layout.frozen.points if layout.frozen else ()) if not layout.points[name].terms
    ]
    if not watched or {"heartbeat", "voltage_v"} & set(watched):
        return {}
    name = min(watched, key=lambda name: name.endswith("_hz"))
    source, step = sources[name], Codec(layout.points[name]).step()

    def noisy() -> float:
        value = number(source)
        return value and value + (step or value * 1e-5) * instruments.flicker()

    return {name: noisy}


def constant(value: float | str | None) -> Source:
    return lambda: value


def number(source: Source) -> float:
    return float(source() or 0)


def _from_roles(layout: DeviceMap, instruments: Instruments) -> dict[str, Source]:
    by_point: dict[str, list[tuple[Signal, Number]]] = {}
    for key, signal in layout.signals.items():
        if role_of(key) in instruments.roles and key in instruments.signals:
            by_point.setdefault(signal.point, []).append((signal, instruments.signals[key]))
    sources = {name: _measured(layout.points[name], mapped) for name, mapped in by_point.items()}
    standing = instruments.controls()
    for key, control in layout.controls.items():
        if role_of(key) in instruments.roles and key in standing:
            sources.setdefault(control.point, _commanded(control, standing[key]))
    return sources


def _measured(point: Point, mapped: Sequence[tuple[Signal, Number]]) -> Source:
    if point.states:
        return _state(point, mapped)
    if not point.is_number:
        return lambda: ", ".join(
            (signal.when or signal.unless)[0] for signal, flag in mapped if bool(flag()) == bool(signal.when)
        )
    signal, source = min(mapped, key=lambda pair: pair[0].above is not None)
    if (threshold := signal.above) is not None:
        return lambda: threshold + max(abs(threshold), 1) if source() else min(threshold, 0)
    return source if signal.scale == 1 else lambda: source() / signal.scale


def _state(point: Point, mapped: Sequence[tuple[Signal, Number]]) -> Source:
    """The state that agrees with most of the flags; of equals, the first that is not a fault."""
    states = [words for _, words in sorted(point.states.items(), key=lambda s: s[0] in point.fault_states)]
    chosen: dict[tuple[float, ...], str] = {}
    flags = [flag for _, flag in mapped]

    def agreement(words: str, shown: tuple[float, ...]) -> int:
        return sum(
            ((words in (signal.when or signal.unless)) == bool(signal.when)) == bool(value)
            for (signal, _), value in zip(mapped, shown, strict=True)
        )

    def state() -> str:
        shown = tuple([flag() for flag in flags])
        if shown not in chosen:
            chosen[shown] = max(states, key=lambda words: agreement(words, shown))
        return chosen[shown]

    return state


def _commanded(control: Control, standing: Number) -> Source:
    if control.on is not None:
        return lambda: control.on if standing() else control.off or 0
    return lambda: standing() / control.scale


def _depth(name: str, points: Mapping[str, Point]) -> int:
    return 1 + max((_depth(term, points) for term, _ in points[name].terms), default=0)


def _share_out(name: str, point: Point, sources: dict[str, Source], mapped: bool) -> None:
    """The terms with no source of their own share the sum, less what the others hold."""
    total = sources[name]
    if point.first_of:
        sources.update(dict.fromkeys(point.first_of, total))
        return
    free = [term for term, sign in point.terms if sign > 0 and term not in sources]
    if not free and not mapped:
        return
    free = free or [term for term, sign in point.terms if sign > 0][:1]
    known = [(sources[term], sign) for term, sign in point.terms if term in sources and term not in free]
    factors = [sources[other] for other in point.scale_by if other in sources]

    def part() -> float:
        value = (number(total) - point.offset) / point.scale
        for factor in factors:
            value /= number(factor) or 1
        return (value - sum(number(source) * sign for source, sign in known)) / len(free)

    sources.update(dict.fromkeys(free, part))


def _resting(point: Point) -> float | str:
    if point.states:
        return next((w for code, w in point.states.items() if code not in point.fault_states), "")
    if not point.is_number:
        return "" if point.type == "text" else NO_FLAGS
    low, high = point.plausible or (0, 0)
    return min(max(0, low), high)
