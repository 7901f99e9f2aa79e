"""Troubles of devices: silence, their own faults, readings beyond belief, and commands without effect."""

from controller.control.sequences.genset import Phase
from controller.control.status import Mode
from controller.operator.alarms.engine import key_of
from controller.operator.alarms.survey import Survey
from controller.operator.words import feeder_label, listed
from controller.site.operator import AlarmKind
from controller.snapshot import DeviceState, Quality

_PLAIN_SILENCE = ("it does not answer", "no answer")
_STUCK = {
    True: ("{labels} does not switch on", "{count} feeders do not switch on ({labels})"),
    False: ("{labels} does not switch off", "{count} feeders do not switch off ({labels})"),
}
_DISTRUSTED = (Quality.IMPLAUSIBLE, Quality.FROZEN)
_MACHINE_FAULTS: dict[str, tuple[AlarmKind, ...]] = {
    "turbine.": ("turbine-tripped",),
    "inverter.": ("inverter-tripped",),
    "genset.": ("genset-no-start", "genset-tripped"),
}
_SAME_NEWS: dict[str, tuple[AlarmKind, ...]] = {
    "fuel": ("genset-low-fuel", "fuel-low"),
    "ballast": ("ballast-failed",),
    "batter": ("battery-empty", "battery-low", "battery-voltage-low", "battery-voltage-high", "battery-hot"),
}
"""A word in a device's own fault, and the alarms that then tell the same."""


def _offers(device: DeviceState, part: str) -> bool:
    return any(part in signal for signal in device.signals)


def blind_spots(survey: Survey, part: str) -> list[str]:
    """The keys of the troubles that would hide the signals with `part` in their name."""
    kinds: tuple[AlarmKind, ...] = ("device-silent", "bad-readings")
    devices = survey.cycle.snapshot.devices
    names = [name for name, device in devices.items() if _offers(device, part) or not device.signals]
    return [key_of(kind, name) for name in names for kind in kinds]


def _machine_faults(device: DeviceState) -> list[str]:
    return [kind for role, kinds in _MACHINE_FAULTS.items() if _offers(device, role) for kind in kinds]


def check_devices(survey: Survey) -> None:
    devices = survey.cycle.snapshot.devices
    silent = [name for name, device in devices.items() if not device.online]
    if silent:
        _check_silence(survey, silent)
    for name, device in devices.items():
        if device.online:
            _check_answers(survey, name, device)
    _check_commands(survey)


def _check_silence(survey: Survey, silent: list[str]) -> None:
    site, devices = survey.site, survey.cycle.snapshot.devices
    on_bus: dict[str, list[str]] = {}
    for name in devices:
        on_bus.setdefault(site.devices[name].bus, []).append(name)
    dead_buses = [bus for bus, names in on_bus.items() if set(names) <= set(silent)]
    networked = [bus for bus in on_bus if site.buses[bus].on_network]

    if len(dead_buses) == len(on_bus) > 1:
        survey.note("all-silent", "No device answers")
    if len(networked) > 1 and set(networked) <= set(dead_buses):
        names = [name for bus in networked for name in on_bus[bus]]
        survey.note("network-silent", f"No device on the network answers: {listed(names)}")
    for bus, names in on_bus.items():
        shared = ("network-silent", "all-silent") if bus in networked else ("all-silent",)
        if bus in dead_buses and len(names) > 1:
            why = _because(devices[names[0]].problem)
            survey.note(
                "bus-silent", f'No device on the bus "{bus}" answers{why}: {listed(names)}', bus, shared
            )
        for name in (name for name in names if name in silent):
            for kind in ("device-fault", "bad-readings", "no-effect"):
                survey.cannot_judge(kind, name)
            causes = [key_of("bus-silent", bus), *shared]
            if _offers(devices[name], "meter."):  # A meter draws its own power from the bus.
                if survey.restarting:
                    survey.cannot_judge("device-silent", name)
                    continue
                causes.append("blackout")
            why = "" if bus in dead_buses and len(names) > 1 else devices[name].problem
            survey.note("device-silent", f'The device "{name}" does not answer{_because(why)}', name, causes)


def _because(problem: str) -> str:
    """Nothing, if the reason would only say again that it is silent."""
    problem = problem.rstrip(".")
    return f" ({problem})" if problem and not problem.startswith(_PLAIN_SILENCE) else ""


def _check_answers(survey: Survey, name: str, device: DeviceState) -> None:
    qualities = {reading.quality for reading in device.signals.values() if reading.value is None}
    if Quality.FROZEN in qualities:
        survey.note("bad-readings", f'The readings of "{name}" have stopped changing', name)
        return
    if Quality.IMPLAUSIBLE in qualities:
        points = [point for point, reading in device.readings.items() if reading.quality in _DISTRUSTED]
        which = _because(listed(points[:4]))
        survey.note("bad-readings", f'The device "{name}" gives readings that cannot be true{which}', name)
    if not device.faults:
        return
    if _offers(device, "genset.") and survey.status.genset_phase in (Phase.STARTING, Phase.RETRY_PAUSE):
        survey.cannot_judge("device-fault", name)
        return
    causes = [*_machine_faults(device), key_of("bad-readings", name)]
    for word, kinds in _SAME_NEWS.items():
        if all(word in fault.lower() for fault in device.faults):
            causes += kinds
    survey.note(
        "device-fault", f'The device "{name}" reports: {listed(device.faults)}', name, causes, device.faults
    )


def _check_commands(survey: Survey) -> None:
    site, devices = survey.site, survey.cycle.snapshot.devices
    if survey.status.mode is Mode.MONITOR:
        return
    failures: dict[str, dict[str, str]] = {}
    for (name, control), why in survey.cycle.health.ineffective_writes.items():
        failures.setdefault(name, {})[control] = why
    stuck: dict[tuple[str, bool], list[str]] = {}
    for name, wanted in survey.status.feeders.items():
        feeder, closed = site.feeders[name], survey.seen.feeders_closed.get(name)
        if feeder.relay and closed is not None and closed != wanted.on:
            stuck.setdefault((feeder.relay, wanted.on), []).append(feeder_label(site, name))
            failures.setdefault(feeder.relay, {}).pop(f"relay.close_{feeder.channel}", None)
            if feeder.critical and wanted.on:
                cause = key_of("no-effect", feeder.relay)
                survey.note("critical-feeder-off", f"{feeder_label(site, name)} has no power", name, [cause])
    for (relay, on), labels in stuck.items():
        one, several = _STUCK[on]
        text = (one if len(labels) == 1 else several).format(count=len(labels), labels=listed(labels))
        failures[relay][f"relays.{on}"] = text
    for name, whys in failures.items():
        if name in devices and devices[name].online:
            causes = [
                *_machine_faults(devices[name]),
                key_of("bad-readings", name),
                key_of("device-silent", name),
            ]
            if _offers(devices[name], "genset."):
                causes += ["genset-not-in-auto", "genset-by-hand", "genset-no-stop"]
            which = "; ".join(dict.fromkeys(whys.values()))
            survey.note("no-effect", f'Commands to "{name}" have no effect: {which}', name, causes)
