"""Layouts that cannot work, and wires that lead nowhere. The site may be a salvaged one."""

from collections.abc import Iterator

from controller.signals import CONTROLS, SIGNALS, is_flag
from controller.site.io import WAYS, Wire
from controller.site.plant import Hydro
from controller.site.schema import Site
from controller.site.sources import KINDS, Source
from controller.validation import Place, known, shown, suggestion

Mistakes = Iterator[tuple[Place, str]]
_ROLES = sorted({name.partition(".")[0] for name in SIGNALS} - {"relay", "analog"})
_TIMED = ("turbine.raise_s", "turbine.lower_s")
_BUTTONS = ("turbine.reset",)
_SWITCHES = tuple(name for name in CONTROLS if name.endswith((".run", ".connect")))


def check_layout(site: Site) -> Mistakes:
    """Every mistake in how the sources are joined and wired."""
    if not all(known(getattr(site, kind.plural)) for kind in KINDS.values() if kind.plural):
        return
    for check in (_instances, _connections, _changeover, _gates, _wires, _channels):
        yield from check(site)


def _place(site: Site, source: Source) -> Place:
    kind = KINDS[source.role]
    return (kind.plural, source.name) if kind.plural and getattr(site, kind.plural) else (kind.section,)


def _instances(site: Site) -> Mistakes:
    taken: dict[str, str] = {}
    for role, kind in KINDS.items():
        named = getattr(site, kind.plural) if kind.plural else {}
        if kind.plural and named and kind.section in site.model_fields_set and not site.is_total(role):
            yield (
                (kind.section,),
                f"[{kind.plural}] lists such machines too. Move this one there, under a name.",
            )
        for name in named:
            if "." in name or (name in (*_ROLES, "relay", "analog") and name != role):
                yield (
                    (str(kind.plural), name),
                    "this name means something else in [io]. Choose another, with no dot.",
                )
            elif (first := taken.setdefault(name, role)) != role:
                yield (str(kind.plural), name), f"a {first} has this name already. Give each source its own."
    for name, device in site.devices.items():
        if device.source and known(device.source) and device.source not in site.sources:
            yield (
                ("devices", name, "source"),
                f"there is no such source. {suggestion(device.source, site.sources)}",
            )


def _connections(site: Site) -> Mistakes:
    on_input = [source for source in site.sources.values() if source.connection == "inverter-input"]
    for source in site.sources.values():
        place = (*_place(site, source), "connection")
        if not hasattr(source.equipment, "connection"):
            continue
        if source.connection in ("inverter-input", "battery") and not (site.inverter and site.battery):
            yield (
                place,
                f"{shown(source.connection)} needs an inverter and a battery. Add [inverter] and [battery].",
            )
        elif source in on_input[1:]:
            text = f"{shown(on_input[0].name)} is on the inverter's input, and two sources cannot share it."
            yield place, f"{text} Leave one out: Mebrat does not operate a transfer switch on the input."
        elif source.role == "turbine" and source.connection == "battery" and site.ballast is None:
            text = "with no diversion load, a full battery unloads the turbine, and its voltage doubles."
            yield place, f"{text} Fit one, and describe it under [ballast]."
        elif (
            isinstance(source.equipment, Hydro)
            and source.connection in ("inverter-input", "changeover")
            and site.ballast is None
            and source.equipment.gate != "governor"
        ):
            text = "this turbine runs with no load at times, so it would overspeed."
            yield place, f'{text} Add its load controller under [ballast], or write gate = "governor".'
        if on_input and source.role != "inverter" and source.connection == "parallel":
            text = (
                f"it would be in parallel with {shown(on_input[0].name)} whenever the inverter accepts that."
            )
            yield place, f"{text} They are not synchronised. Leave one out, or put a turbine on the battery."
    connections = {hydro.connection for hydro in site.turbines.values() if known(hydro.connection)}
    if len(connections) > 1:
        yield (
            ("turbines",),
            "the turbines share one [ballast], so they need the same connection. Give them one.",
        )


def _changeover(site: Site) -> Mistakes:
    behind = [source for source in site.sources.values() if source.connection == "changeover"]
    if not behind:
        return
    for source in site.sources.values():
        if source not in behind and known(source.connection):
            text = "this would feed the bus beside the changeover's source, and nothing synchronises them."
            yield (
                _place(site, source),
                f"{text} Only turbines and gensets, all behind it, can have a changeover.",
            )
    if site.control.strategy == "look-ahead":
        yield ("control", "strategy"), "with a changeover there is no battery to plan for. Remove this key."
    if len(behind) == 1:
        yield (
            (*_place(site, behind[0]), "connection"),
            "a changeover needs two sources. Add one, or remove this.",
        )
    if site.control.enabled is True and known(site.io):
        for source in behind:
            wired = site.io.get(source.name, {})
            if known(wired) and "connect" in wired and "connected" not in wired:
                text = "missing. No contactor is closed until every other shows that it is open."
                yield ("io", source.name, "connected"), f"{text} Wire its auxiliary contact to an input."


def _gates(site: Site) -> Mistakes:
    for source in site.sources.values():
        hydro = source.equipment
        if not isinstance(hydro, Hydro) or not known(site.io):
            continue
        place, wired = (*_place(site, source), "gate"), site.io.get(source.name, {})
        if (
            hydro.gate in ("hand", "motor")
            and source.connection == "parallel"
            and not (site.ballast or site.inverter)
        ):
            yield place, "nothing would hold the frequency. Add the load controller under [ballast]."
        if hydro.gate == "motor" and source.connection == "battery":
            yield place, 'Mebrat does not move the gate of a turbine on the battery. Write "hand".'
        if known(wired) and len(motor := wired.keys() & {"raise_s", "lower_s"}) == 1:
            missing = "lower_s" if "raise_s" in motor else "raise_s"
            yield ("io", source.name, missing), "missing. A gate motor needs a relay for each direction."
        elif known(wired) and motor and hydro.gate != "motor" and known(hydro.gate):
            yield place, 'a gate motor is wired under [io]. Write gate = "motor".'


def _signal_of(site: Site, owner: str, what: str) -> str:
    return f"{site.sources[owner].role if owner in site.sources else owner}.{what}"


def _ways_for(key: str, wire: Wire) -> tuple[str, ...]:
    if key in _TIMED or key in _BUTTONS or key in _SWITCHES:
        return ("pulse",) if key in _TIMED else ("pulse", "relay") if key in _BUTTONS else ("relay",)
    if not is_flag(key):
        return ("analog", "sum")
    return ("contact",) if wire.above is None else ("analog", "sum")


def _wire(site: Site, owner: str, what: str, wire: Wire, later: set[str]) -> Iterator[tuple[Place, str]]:
    key, place = _signal_of(site, owner, what), ("io", owner, what)
    if key not in SIGNALS and key not in (*_TIMED, *_BUTTONS, *_SWITCHES):
        role = key.partition(".")[0]
        names = [
            name.partition(".")[2]
            for name in (*SIGNALS, *_TIMED, *_BUTTONS, *_SWITCHES)
            if name.startswith(f"{role}.")
        ]
        text = (
            "Mebrat has no analog outputs, so this needs a device."
            if key in CONTROLS
            else "there is no such signal or control."
        )
        yield place, f"{text} {suggestion(what, names)}"
        return
    ways, allowed = [way for way in WAYS if getattr(wire, way)], _ways_for(key, wire)
    if len(ways) != 1 or ways[0] not in allowed:
        why = (
            " The board must time it, so that a dead controller leaves the gate still."
            if key in _TIMED
            else ""
        )
        yield place, f"give it exactly one channel or sum, as {' or '.join(allowed)} = ....{why}"
    elif not wire.sum and known(wire.device) and wire.device not in site.devices:
        yield (*place, "device"), f"name the I/O module. {suggestion(wire.device or '', site.devices)}"
    if wire.analog and known(wire.input) and wire.input[0] == wire.input[1]:
        yield (*place, "input"), "both ends are the same. Give what the input reads at each end of range."
    if (wire.inverted is True and not (is_flag(key) or wire.relay)) or (
        wire.above is not None and not is_flag(key)
    ):
        yield place, "inverted and above are only for what is on or off. Remove them."
    for term in wire.sum if known(wire.sum) else ():
        name = term.removeprefix("-")
        if _signal_of(site, *name.rpartition(".")[::2]) not in SIGNALS:
            yield (*place, "sum"), f"{shown(name)} is not a signal. {suggestion(name, SIGNALS)}"
        elif name in later:
            yield (*place, "sum"), f"{shown(name)} is a sum too. Put it higher in the file than this one."


def _entries(site: Site) -> list[tuple[str, str, Wire]]:
    tables = (
        [(owner, table) for owner, table in site.io.items() if known(table) and "." not in owner]
        if known(site.io)
        else []
    )
    return [(owner, what, wire) for owner, table in tables for what, wire in table.items() if known(wire)]


def _wires(site: Site) -> Mistakes:
    several = {source.role for source in site.sources.values() if source.name != source.role}
    owners = [*site.sources, *(role for role in _ROLES if role not in KINDS)]
    entries = _entries(site)
    sums = [f"{owner}.{what}" for owner, what, wire in entries if wire.sum]
    for owner, what, wire in entries:
        if owner not in owners:
            text = (
                f"name which {owner} is meant."
                if owner in several
                else "the site has no such source or role."
            )
            yield ("io", owner), f"{text} {suggestion(owner, owners)}"
        else:
            later = set(sums[sums.index(f"{owner}.{what}") :]) if wire.sum else set()
            yield from _wire(site, owner, what, wire, later)


def _channels(site: Site) -> Mistakes:
    users: dict[tuple[str | None, bool, int], str] = {}
    for name, feeder in site.feeders.items():
        if feeder.relay is None and (feeder.feedback or feeder.normally_closed is True):
            yield ("feeders", name, "relay"), "missing. normally_closed and feedback describe a relay."
        if feeder.phase in (2, 3) and site.site.phases == 1:
            yield (
                ("feeders", name, "phase"),
                "the site has one phase. Remove it, or change phases under [site].",
            )
        if feeder.channel:
            users.setdefault((feeder.relay, True, feeder.channel), f"the feeder {name}")
        if (
            feeder.feedback
            and (first := users.setdefault((feeder.relay, False, feeder.feedback), f"the feeder {name}"))
            != f"the feeder {name}"
        ):
            yield (
                ("feeders", name, "feedback"),
                f"this input is already used by {shown(first)}. Choose a free one.",
            )
    for owner, what, wire in _entries(site):
        if (channel := wire.relay or wire.pulse or wire.contact) and known(channel):
            user = f"{owner}.{what}"
            if (
                first := users.setdefault((wire.device, not wire.contact, channel), user)
            ) != user and not wire.contact:
                yield (
                    ("io", owner, what),
                    f"relay {channel} is already used by {shown(first)}. Choose a free one.",
                )
