"""What Mebrat would like to see and to control in a site's layout, and what happens where it cannot."""

from collections.abc import Iterator
from typing import NamedTuple

from controller.site import Site
from controller.site.plant import Hydro
from controller.site.sources import OTHER_ROLES, Source

FREQUENCY = ("meter.frequency_hz", "turbine.frequency_hz", "inverter.frequency_hz", "genset.frequency_hz")
_AT_THE_INPUT = ("inverter.input_connected", "inverter.input_power_w", "inverter.input_voltage_v")
_UNCOUNTED = "it is missing from the power balance"
_BY_HAND = "someone must do it by hand"


class Need(NamedTuple):
    any_of: tuple[str, ...]
    """Signals or controls. None of them, where the layout itself rules it out."""
    action: str
    otherwise: str
    is_control: bool = False
    owner: str = ""
    """The source that it is about."""
    device: str = ""
    """The only device that can meet it."""


def needs_of(site: Site) -> list[Need]:
    """The readings first, then the controls, then the feeders."""
    needs = [
        Need(FREQUENCY, "see the frequency", "it cannot restore it"),
        Need(
            ("meter.power_w", "inverter.load_w"), "measure the load", "it must be calculated from the sources"
        ),
    ]
    for source in site.sources.values():
        label = f"the {source.role}" + (f" {source.name}" if source.name != source.role else "")
        own = (*_OF_ROLE.get(source.role, _follower)(site, source, label), *_joining(site, source, label))
        needs += [need._replace(owner=source.name) for need in own]
    if site.ballast:
        needs.append(Need(("ballast.power_w",), "measure the ballast", "a burnt-out element goes unnoticed"))
        needs.append(
            _control("ballast.setpoint_w", "set the ballast power", "the load controller acts alone")
        )
    if site.battery:
        needs.append(Need(("battery.soc_pct",), "read the state of charge", "it must be estimated"))
    order = ("turbine", "ballast", "inverter", "pv", "wind", *OTHER_ROLES, "genset")
    needs.sort(key=lambda need: (need.is_control, need.is_control and order.index(_role_of(site, need))))
    for name, feeder in site.feeders.items():
        channel = (f"relay.close_{feeder.channel}",) if feeder.relay else ()
        needs.append(
            Need(channel, f"switch the feeder {name}", "it is never shed", True, "", feeder.relay or "")
        )
    return needs


def _role_of(site: Site, need: Need) -> str:
    return site.sources[need.owner].role if need.owner else "ballast"


def _control(key: str, action: str, otherwise: str) -> Need:
    """With no key, the layout rules it out."""
    return Need((key,) if key else (), action, otherwise, True)


def _turbine(site: Site, source: Source, label: str) -> Iterator[Need]:
    hydro = source.equipment
    assert isinstance(hydro, Hydro)
    whose = "the turbine's {}" if source.name == source.role else f"the {{}} of {label}"
    move = f"move {whose.format('gate')}"
    yield Need(("turbine.power_w",), f"measure {whose.format('output')}", _UNCOUNTED)
    forebay = "the forebay level" + ("" if source.name == source.role else f" of {label}")
    yield Need(("turbine.forebay_level_pct",), f"see {forebay}", "it cannot follow a falling river")
    if hydro.gate == "motor":
        yield Need(("turbine.gate_pct",), f"see where {whose.format('gate')} stands", "it goes by the output")
        yield _control(
            "turbine.raise_s", f"{move} by pulses of its motor", "wire raise_s and lower_s under [io]"
        )
        yield _control("", "hold the frequency with the gate motor", "the load controller does")
    elif hydro.gate == "hand" and source.connection != "battery":
        yield _control("", move, "it is a hand valve, so Mebrat tells the operator when to open or close it")
    elif hydro.gate == "governor":
        yield _control("", move, "its own governor does")
    else:
        key = "" if source.connection == "battery" else "turbine.gate_pct"
        yield _control(key, move, "the governor or the operator sets the flow")
    if source.connection == "battery":
        yield _control("", f"start and stop {label}", "with no load it would make twice its voltage")
    else:
        yield _control("turbine.run", f"start and stop {label}", _BY_HAND)
        trip = "a turbine trip" if source.name == source.role else f"a trip of {label}"
        yield _control("turbine.reset", f"clear {trip}", _BY_HAND)


def _inverter(site: Site, source: Source, label: str) -> Iterator[Need]:
    power = "the inverter's power" if source.name == source.role else f"the power of {label}"
    yield _control("inverter.setpoint_w", f"set {power}", "the inverter follows the load by itself")
    yield _control("inverter.run", f"restart {label}", f"{_BY_HAND} after a trip")


def _pv(site: Site, source: Source, label: str) -> Iterator[Need]:
    yield Need(("pv.power_w",), "measure PV output", _UNCOUNTED)
    yield _control("pv.limit_pct", "limit PV output", "the PV equipment must limit its own output")


def _follower(site: Site, source: Source, label: str) -> Iterator[Need]:
    yield Need((f"{source.role}.power_w",), f"measure {source.role} output", _UNCOUNTED)
    if source.role in OTHER_ROLES:
        key = "" if source.connection == "battery" else f"{source.role}.run"
        yield _control(key, f"start and stop {label} source", _BY_HAND)


def _genset(site: Site, source: Source, label: str) -> Iterator[Need]:
    signs = ("genset.running", "genset.voltage_v", "genset.frequency_hz")
    on_input = _AT_THE_INPUT if source.connection == "inverter-input" else ()
    yield Need((*signs, *on_input), f"see whether {label} runs", "a failed start goes unnoticed")
    yield _control("genset.run", f"start and stop {label}", "its panel or the operator must")
    if source.connection == "parallel":
        load = "the genset's load" if source.name == source.role else f"the load of {label}"
        yield _control("genset.setpoint_w", f"set {load}", "it shares the load by its droop")


def _joining(site: Site, source: Source, label: str) -> Iterator[Need]:
    """What follows from a source's place on an inverter's input or behind a changeover."""
    role = source.role
    if source.connection == "changeover":
        yield Need(
            (f"{role}.connected",), f"see the changeover's contactor of {label}", "none is ever closed"
        )
        yield _control(f"{role}.connect", f"change over to {label}", _BY_HAND)
    elif source.connection == "inverter-input" and site.inverter:
        yield Need(_AT_THE_INPUT[:2], f"see whether the inverter accepts {label}", "a refusal goes unnoticed")
        if site.inverter.input == "switches":
            yield _control("", f"share the load between {label} and the battery", "it sheds feeders to fit")
            yield _control("inverter.charge_limit_a", f"limit the charging from {label}", "set it by hand")
        else:
            limits = ("inverter.input_limit_a", "inverter.input_limit_w")
            stored = "the input limit that is stored in the inverter applies"
            yield Need(limits, f"set the inverter's input limit to suit {label}", stored, True)


_OF_ROLE = {"turbine": _turbine, "inverter": _inverter, "pv": _pv, "genset": _genset}
