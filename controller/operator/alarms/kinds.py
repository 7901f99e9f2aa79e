"""Every kind of alarm: how grave it is, how long it waits, what may explain it, and what to do."""

from collections.abc import Mapping
from typing import NamedTuple

from controller.cycle import Severity
from controller.site.operator import AlarmKind, Alarms

RANK: Mapping[Severity, int] = {"info": 0, "warning": 1, "critical": 2}


class Kind(NamedTuple):
    severity: Severity
    delay_s: float
    advice: str
    causes: tuple[AlarmKind, ...] = ()
    """While one of these is present, this is told as its effect and is no alarm of its own."""
    clear_s: float = 60
    """How long the trouble must be gone."""
    latched: bool = False
    """It tells of something that happened, so only an acknowledgement ends it."""
    enabled: bool = True
    sums_up: tuple[AlarmKind, ...] = ()
    """Effects that its own words already tell."""

    @property
    def needs_reset(self) -> bool:
        return "press reset" in self.advice.lower()


Kinds = Mapping[AlarmKind, Kind]

_NO_GENSET: tuple[AlarmKind, ...] = ("genset-no-start", "genset-low-fuel", "genset-tripped")
_NO_ENERGY: tuple[AlarmKind, ...] = (*_NO_GENSET, "turbine-tripped", "hydro-low", "turbine-weak", "pv-low")
_NO_SOURCE: tuple[AlarmKind, ...] = ("turbine-tripped", "inverter-tripped", "battery-empty", *_NO_GENSET)

# fmt: off
KINDS: Kinds = {
    "blackout": Kind(
        "critical", 3,
        "Follow the black start on the page, and resume it if it is held. If there is none, check the main "
        "breaker and start the plant by hand. Tell the clinic.",
        ("black-start-failed", *_NO_SOURCE),
    ),
    "black-start-failed": Kind(
        "critical", 0,
        "Look for a fallen line, a tripped breaker or a fault light on the turbine, inverter and genset. "
        "Repair it, then press Reset.",
        _NO_SOURCE, clear_s=10,
    ),
    "stopped": Kind(
        "warning", 0,
        "Make sure that nobody is working on the plant or the lines, then press Reset.",
        clear_s=0,
    ),
    "critical-feeder-off": Kind(
        "critical", 20,
        "Tell the people on this feeder, and keep vaccine fridges shut. Start the genset if there is one, "
        "and switch off all that is not needed.",
        ("blackout", *_NO_SOURCE, "hydro-low"),
    ),
    "feeder-fault": Kind(
        "warning", 0,
        "Mebrat will try this feeder again by itself. Isolate it before you look for a fallen line or a "
        "large new load. Press Reset after it is repaired.",
    ),
    "locked-but-live": Kind(
        "critical", 120,
        "Tell the person who locked it at once. Switch it off by hand, and lock its isolator.",
        clear_s=5,
    ),
    "feeder-waits": Kind(
        "warning", 10,
        "Check that the machines on this feeder are switched off and that everyone is at a safe distance. "
        "Then release the feeder on the page.",
        clear_s=0,
    ),
    "other-writer": Kind(
        "critical", 0,
        "Mebrat now only watches, but keeps its own stop and work locks. Find the other controller or "
        "laptop, and switch it off. Make sure that nobody is working on the plant, then go back to "
        "automatic.",
        clear_s=0,
    ),
    "frequency-low": Kind(
        "warning", 30,
        "There is more load than power. Switch off the mill or other large loads, and check the water.",
        (*_NO_SOURCE, "hydro-low", "turbine-weak"),
    ),
    "frequency-high": Kind(
        "warning", 30,
        "There is more power than load. Check the ballast and its load controller. If it keeps rising, "
        "close the turbine's valve by hand.",
        ("ballast-failed",),
    ),
    "frequency-lost": Kind(
        "critical", 10,
        "The plant now runs on its own controls. Watch the panel's frequency meter, and check the cable "
        "to the energy meter.",
    ),
    "frequency-source-suspect": Kind(
        "warning", 30,
        "Another device is used meanwhile. Have the named device and its wiring checked.",
    ),
    "frequency-oscillating": Kind(
        "warning", 10,
        "Look for a large machine that starts and stops, or a gate that sticks. "
        "If it goes on, switch Mebrat to monitoring, and tell the installer.",
    ),
    "ballast-ignores-setpoint": Kind(
        "warning", 10,
        "Mebrat now works around the load controller. "
        "Ask the installer to check its settings and the site file.",
    ),
    "outside-grid": Kind(
        "warning", 10,
        "Find out what was connected to the village's lines. "
        "Treat every line as live, even with the plant stopped.",
    ),
    "voltage-low": Kind(
        "warning", 60,
        "Switch off large motors. If it stays low, have the voltage regulator and the connections checked.",
        ("frequency-low",),
    ),
    "voltage-high": Kind(
        "critical", 30,
        "This can destroy appliances. Have the voltage regulator checked today; stop the plant if it rises.",
        ("frequency-high", "ballast-failed"),
    ),
    "phases-unbalanced": Kind(
        "warning", 600,
        "Ask an electrician to move some homes from the heavy phase to the light phase.",
        clear_s=1800,
    ),
    "turbine-tripped": Kind(
        "critical", 2,
        "Check the water, the belt and the bearings, and read the governor's display. Then press Reset.",
        ("hydro-low", "ballast-failed"),
    ),
    "turbine-weak": Kind(
        "warning", 600,
        "Clean the screen at the top of the pipe. Then stop the turbine, and look for a slipping belt, a "
        "half-shut valve or debris in the nozzle.",
        ("hydro-low",), clear_s=600,
    ),
    "hydro-low": Kind(
        "warning", 600,
        "The intake may be blocked. Clear leaves and sand from the screen, and check the canal for leaks. "
        "If you find nothing, the river itself is low.",
        clear_s=600,
    ),
    "low-river": Kind(
        "info", 900,
        "Mebrat takes only what the river gives. Check the intake screen, and expect less power.",
        ("hydro-low",), clear_s=1800,
    ),
    "open-valve": Kind(
        "warning", 120,
        "Open the turbine's valve a little. Wait five minutes, and check that water still flows over the "
        "weir.",
        clear_s=300,
    ),
    "close-valve": Kind(
        "warning", 5,
        "Close the turbine's valve slowly, a little at a time, until water flows over the weir and the "
        "ballast is not full.",
    ),
    "gate-stuck": Kind(
        "warning", 0,
        "Switch off the gate motor before you touch it. Look for debris and a blown fuse, and use the "
        "handwheel meanwhile. Then press Reset.",
    ),
    "ballast-failed": Kind(
        "critical", 0,
        "Check the ballast's fuses and heaters, and the water in its tank. Isolate it before you touch "
        "it. Press Reset after it is repaired.",
    ),
    "pv-low": Kind(
        "warning", 0,
        "Wash the panels early in the morning, remove any shade, and check the PV breakers and "
        "fuses. A week of dark weather can also cause this.",
    ),
    "pv-device-low": Kind(
        "warning", 0,
        "Wash this device's panels, and look for shade, a loose plug or a blown fuse.",
        ("pv-low",),
    ),
    "inverter-tripped": Kind(
        "critical", 2,
        "Read the inverter's display. Switch off large loads, check the battery's fuse, then press Reset.",
        ("battery-empty", "turbine-tripped"),
    ),
    "battery-low": Kind(
        "warning", 120,
        "Only critical feeders should be on now. Start the genset if there is one, and ask people to save "
        "power.",
        ("battery-empty", *_NO_ENERGY),
    ),
    "battery-empty": Kind(
        "critical", 30,
        "Even critical feeders may go off. Tell the clinic, and start the genset if there is one.",
        _NO_ENERGY,
    ),
    "battery-voltage-low": Kind(
        "warning", 60,
        "Reduce the load and charge the battery. If it should be well charged, have its terminals and "
        "cells checked.",
        ("battery-empty", "battery-low"),
    ),
    "battery-voltage-high": Kind(
        "critical", 30,
        "Open the battery room and keep flames away. Switch off the chargers' PV breakers, and have their "
        "settings checked.",
    ),
    "battery-hot": Kind(
        "warning", 120,
        "Let air into the battery room, and shade it. If a battery is swollen or smells, keep away and stop "
        "the plant.",
        clear_s=300,
    ),
    "battery-cold": Kind(
        "warning", 120,
        "Lithium batteries cannot be charged while frozen. Close and warm the battery room.",
        clear_s=300,
    ),
    "battery-data-lost": Kind(
        "warning", 10,
        "Check the data cable to the battery or its monitor. Until then, read its voltage by hand.",
    ),
    "charge-reading-wrong": Kind(
        "warning", 120,
        "Mebrat uses the higher figure. Charge the battery fully, and have the monitor's settings checked.",
        clear_s=1800,
    ),
    "battery-disconnected": Kind(
        "critical", 5,
        "Read the lights or the display on the battery. Do not bypass its protection. Call the installer.",
    ),
    "genset-no-start": Kind(
        "critical", 0,
        "Check the fuel, the starter battery and the emergency stop button. Clear the fault at the genset's "
        "panel, then press Reset.",
        ("genset-low-fuel",), clear_s=10,
    ),
    "genset-not-supplying": Kind(
        "critical", 0,
        "Close the genset's breaker. If it is closed, check the genset's voltage and frequency, and the "
        "cable to the inverter.",
    ),
    "genset-no-stop": Kind(
        "warning", 0,
        "Stop it at its own panel, and have the remote start wiring checked.",
    ),
    "genset-tripped": Kind(
        "critical", 5,
        "Read the genset's panel. Check the oil, the coolant and the fuel before you clear the fault "
        "there. Then press Reset.",
        ("genset-no-start", "genset-low-fuel"),
    ),
    "genset-by-hand": Kind(
        "info", 5,
        "When you have finished, put the genset's panel back to Auto. If nobody touched it, it stalled: "
        "check the fuel.",
        ("genset-tripped", "genset-low-fuel"), clear_s=10,
    ),
    "genset-not-in-auto": Kind(
        "warning", 300,
        "Put the genset's panel back to Auto, unless someone is working on it.",
        clear_s=10,
    ),
    "fuel-low": Kind("warning", 120, "Order diesel and fill the tank.", ("genset-low-fuel",)),
    "genset-low-fuel": Kind("critical", 10, "Fill the tank. The genset will not be run until you do."),
    "readings-disagree": Kind(
        "warning", 10,
        "Do not trust this figure. Have an electrician check the instrument and the site file. "
        "Press Reset after it is repaired.",
    ),
    "sensor-broken": Kind(
        "warning", 30,
        "Check the sensor's cable and its power supply.",
    ),
    "changeover-stuck": Kind(
        "critical", 0,
        "Never close two sources at once. Isolate the changeover, and have the contactor and its contacts "
        "checked. Then press Reset.",
    ),
    "device-silent": Kind(
        "warning", 20,
        "Check that it has power and that its data cable is plugged in at both ends.",
        clear_s=30,
    ),
    "bus-silent": Kind(
        "warning", 20,
        "Check the adapter and the cable that these devices share, starting at the controller.",
        ("all-silent",), clear_s=30, sums_up=("device-silent",),
    ),
    "network-silent": Kind(
        "warning", 20,
        "Check the network switch, its power supply and the controller's network cable.",
        ("all-silent",), clear_s=30, sums_up=("device-silent", "bus-silent"),
    ),
    "all-silent": Kind(
        "critical", 20,
        "The plant now runs on its own controls. Check the controller's cables and the power to the devices.",
        clear_s=30, sums_up=("device-silent", "bus-silent", "network-silent"),
    ),
    "device-fault": Kind(
        "warning", 10,
        "Read the device's display and look the fault up in its manual. Call the installer if it stays.",
    ),
    "bad-readings": Kind(
        "warning", 30,
        "These readings are ignored. Check the device's sensors, and have it switched off and on again.",
    ),
    "no-effect": Kind(
        "warning", 30,
        "Check that the device is set to remote or automatic, and that no switch or contactor is stuck.",
    ),
    "store-full": Kind(
        "warning", 0,
        "Old records are being thinned. Restore the internet link, or ask the installer for more room.",
        ("store-failing",), clear_s=3600,
    ),
    "store-failing": Kind(
        "warning", 30,
        "The power is not affected. Ask the installer to make space on, or replace, the controller's memory "
        "card.",
    ),
    "store-damaged": Kind(
        "warning", 0,
        "The power is not affected. Tell the installer: the memory card may be wearing out.",
        latched=True,
    ),
    "uplink-down": Kind(
        "info", 1800,
        "Records are kept and sent later. Check the modem, its antenna and its credit.",
    ),
    "server-down": Kind(
        "info", 1800,
        "The power is not affected. Check the modem and its credit; if the internet works, tell the "
        "installer.",
        ("uplink-down",),
    ),
    "samples-rejected": Kind(
        "info", 0,
        "The power is not affected. Tell the installer.",
        clear_s=3600,
    ),
    "no-fresh-plan": Kind(
        "info", 900,
        "The lights stay on, but more fuel may be used. Tell the installer if it lasts a day.",
        ("clock-not-set",),
    ),
    "clock-not-set": Kind(
        "info", 900,
        "Times shown may be wrong. Restore the internet link, or ask the installer to fit a clock.",
    ),
    "controller-slow": Kind(
        "warning", 120,
        "Check that the controller is not hot and that its power supply is good. Tell the installer.",
        clear_s=300,
    ),
    "program-fault": Kind(
        "critical", 0,
        "Check that the village has power, and send this message to the installer.",
        latched=True,
    ),
}
# fmt: on


def tuned_kinds(settings: Alarms) -> Kinds:
    return {
        name: kind._replace(**settings.kinds[name].model_dump(exclude_none=True))
        if name in settings.kinds
        else kind
        for name, kind in KINDS.items()
    }
