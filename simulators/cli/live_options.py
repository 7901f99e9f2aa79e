"""The options that `demo` and `sim` share: when the village's day starts, its pace, and what goes wrong."""

import asyncio
import math
import re
from collections.abc import Callable, Coroutine, Iterable, Sequence
from datetime import date
from typing import TYPE_CHECKING, Annotated, NamedTuple, cast, get_args

import typer

from controller.errors import InputError
from controller.site import Site
from controller.snapshot import SECONDS_PER_DAY
from controller.textfile import printable
from controller.validation import shown, suggestion
from simulators.plant import disturbances
from simulators.plant.layout import Layout
from simulators.plant.miswiring import MISTAKES, parse_mistake
from simulators.plant.setup import TRIP_CAUSES, Disturbance, DisturbanceKind, Mismatch

if TYPE_CHECKING:
    from simulators.live import LivePlant

MAX_SPEED = 1000

DurationOption = Annotated[
    float | None, typer.Option(metavar="S", help="Stop after this many seconds.", show_default="until Ctrl-C")
]
SpeedOption = Annotated[
    float,
    typer.Option(help="Run the sun, river, demand and battery this many times faster than real time."),
]
SeedOption = Annotated[int, typer.Option(min=0, help="Chooses the weather and the noise.")]
MotorOption = Annotated[
    bool, typer.Option(help="Start the village's mill soon, to show a drop in frequency.")
]
FaultsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--fault",
        metavar="NAME=KIND@START-END",
        help="Give a device or bus a fault, such as meter=silent or rs485=unplug@30-60. May be repeated.",
    ),
]
EventsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--event",
        metavar="KIND:WHAT=VALUE@START",
        help="Disturb the plant, such as turbine-trip@30 or fuel:small=10. May be repeated.",
    ),
]
MiswireOption = Annotated[
    list[str] | None,
    typer.Option(
        "--miswire",
        metavar="NAME=FACTOR",
        help="Simulate a wiring mistake, such as meter-reversed or meter-ratio=4. May be repeated.",
    ),
]


class _Value(NamedTuple):
    meaning: str
    example: float
    most: float
    default: float | None = None
    least: float = 0


_POWER = _Value("the power in kW", 5, 100_000)
_SHARE_LOST = _Value("the share lost", 0.5, 1, default=1)
_LASTING = (
    "gate-stall", "broken-loop", "input-refused", "contactor-stuck", "feeder-short", "genset-breaker-open",
    "bms-open",
)  # fmt: skip
_VALUES = {
    **dict.fromkeys(_LASTING, _Value("the seconds that it lasts", 120, SECONDS_PER_DAY, default=0)),
    **dict.fromkeys(("load", "pv", "wind", "feeder-overload"), _POWER),
    **dict.fromkeys(("ballast-loss", "dirty-panels", "blocked-intake"), _SHARE_LOST),
    "river": _Value("the flow in m³/s", 0.1, 100_000),
    **dict.fromkeys(
        ("turbine-trip", "genset-trip"),
        _Value("the seconds until it can be reset", 120, SECONDS_PER_DAY, default=0),
    ),
    "valve": _Value("the opening in %", 60, 100),
    "soc-error": _Value("the error in points", -30, 100, least=-100),
    "outside-grid": _Value("its frequency in Hz", 50, 70),
    "crank-failures": _Value("how many", 3, 1000),
    "fuel": _Value("what is left in %", 10, 100),
}
_EVENT = re.compile(
    r"([a-z_ -]+)(?::([^=@]{1,64}))?(?:=([^@]+))?(?:@(\d{1,9}(?:\.\d{1,6})?))?", re.ASCII | re.IGNORECASE
)


class TimedEvent(NamedTuple):
    start_s: float
    disturbance: Disturbance


def check_pace(duration_s: float | None, speed: float) -> None:
    if duration_s is not None and not 0 < duration_s < math.inf:
        raise InputError(f"--duration: {duration_s:g} is not a length of time. Give seconds, such as 15.")
    if not 1 <= speed <= MAX_SPEED:
        raise InputError(
            f"--speed: {speed:g} is out of range. Give 1 to {MAX_SPEED}; at 60 an hour takes a minute."
        )


def miswired(mistakes: Sequence[str], needs_no_file: bool = False) -> Mismatch:
    """Raises InputError for an unknown mistake, and for one in the site file where none is written."""
    for text in mistakes:
        try:
            name, _ = parse_mistake(text)
        except ValueError as error:
            raise InputError(f"--miswire: {error}.") from None
        if needs_no_file and MISTAKES[name].in_file:
            raise InputError(f"--miswire: {name} is a mistake in the site file. Add --write-site trial.toml.")
    return Mismatch(miswired=tuple(mistakes))


def midnight_s(text: str, this_year: int) -> float:
    """The start of the day "MM-DD" or "YYYY-MM-DD", in local seconds."""
    found = re.fullmatch(r"(?:(\d{4})[-/.])?(\d\d?)[-/.](\d\d?)", text.strip())
    try:
        if found is None:
            raise ValueError
        month, day = int(found[2]), int(found[3])
        year = int(found[1] or (this_year // 4 * 4 if (month, day) == (2, 29) else this_year))
        if not 1970 <= year <= 2200:
            raise ValueError
        return float((date(year, month, day) - date(1970, 1, 1)).days * SECONDS_PER_DAY)
    except ValueError:
        raise InputError(f'--date: "{printable(text)}" is not a date. Write MM-DD, such as 02-15.') from None


def time_of_day_s(text: str) -> float:
    """Seconds since midnight of "18", "18.5" or "18:30"."""
    found = re.fullmatch(r"(\d\d?)(?::([0-5]\d)|(\.\d{1,9}))?", text.strip())
    if found is None or int(found[1]) > 23:
        raise InputError(
            f'--hour: "{printable(text)}" is not a time of day. Write 0 to 23, or such as 18:30.'
        )
    return (int(found[1]) + float(found[3] or 0)) * 3600 + int(found[2] or 0) * 60


def parse_event(text: str, site: Site) -> TimedEvent:
    """Raises InputError unless the text names something that can happen at this site."""
    if (found := _EVENT.fullmatch(text.strip())) is None:
        raise InputError(f"--event: {shown(text)} is not an event. Write it like turbine-trip@30 or fuel=10.")
    name, target, given = "-".join(found[1].lower().replace("_", " ").split()), found[2] or "", found[3]
    layout, kinds = Layout(site), get_args(DisturbanceKind)
    possible = [kind for kind in kinds if not disturbances.lacking(layout, kind)]
    if name.startswith(("device-", "bus-")):
        raise InputError(
            "--event: a problem of a device is a fault, not an event. Write it like --fault meter=silent@30."
        )
    if name not in kinds:
        raise InputError(f"--event: there is no {shown(name)}. {suggestion(name, possible)}")
    if lacking := disturbances.lacking(layout, name):
        raise InputError(f"--event: this site has no {lacking}. Choose from: {', '.join(possible)}.")
    kind = cast(DisturbanceKind, name)
    if kind in ("motor-start", "motor-stop"):
        disturbance = Disturbance(kind=kind, feeder=_motor_feeder(kind, target or given, site))
    else:
        struck = {_target_key(kind, target, site): target}
        disturbance = Disturbance.model_validate({"kind": kind, "value": _event_value(kind, given)} | struck)
    if mistake := disturbances.mistake(layout, disturbance):
        raise InputError(f"--event: {kind}, its {mistake[0]}: {mistake[1]} Write it like {kind}:NAME@30.")
    return TimedEvent(float(found[4] or 0), disturbance)


def _target_key(kind: str, target: str, site: Site) -> str:
    if target in TRIP_CAUSES.get(kind, ()) and target not in site.sources:
        return "cause"
    if kind.startswith("feeder-") or (kind == "contactor-stuck" and target in site.feeders):
        return "feeder"
    return "signal" if kind == "broken-loop" and target not in site.sources else "source"


def _motor_feeder(kind: str, given: str | None, site: Site) -> str:
    motors = [name for name, feeder in site.feeders.items() if feeder.motor]
    if not motors:
        raise InputError("--event: this site has no motor. Choose another event, or try menko-toli.")
    if given is not None and given not in motors:
        raise InputError(f"--event: {kind} needs a feeder with a motor. {suggestion(given, motors)}")
    return given or motors[0]


def _event_value(kind: str, given: str | None) -> float:
    if (wanted := _VALUES.get(kind)) is None:
        if given is not None:
            raise InputError(f"--event: {kind} takes no value. Write it like {kind}@30.")
        return 0
    try:
        value = wanted.default if given is None else float(given)
    except ValueError:
        value = None
    if value is None or not wanted.least <= value <= wanted.most:
        raise InputError(
            f"--event: {kind} takes {wanted.meaning}, {wanted.least:g} to {wanted.most:g}. "
            f"Write it like {kind}={wanted.example:g}@30."
        )
    return value


def troubles(
    live: "LivePlant", say: Callable[[str], None], faults: Iterable[str], events: Iterable[TimedEvent]
) -> list[Coroutine[None, None, None]]:
    """Each plays one fault or event at its time, counted from when it is started. Raises InputError."""
    from simulators.wire.injection import Injector

    async def play(event: TimedEvent) -> None:
        await asyncio.sleep(event.start_s)
        live.catch_up()
        live.plant.disturb(event.disturbance)
        say(f"The event {event.disturbance.kind} happens.")

    injector = Injector(live.wire, live.twins)
    try:
        injections = [injector.read(text) for text in faults]
    except InputError as error:
        raise InputError(f"{error} To trip a machine or disturb the plant, use --event.") from None
    return [*(injector.play(injection, say) for injection in injections), *map(play, events)]
