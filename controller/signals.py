"""The vocabulary in which devices and control meet: roles, never brands.

A profile maps a device's own points onto these names. Flags are 1.0 or 0.0. Sources and the inverter
count power into the AC bus as positive; the meter and the ballast count what they draw.
"""

from typing import Literal

Role = Literal[
    "meter", "turbine", "ballast", "inverter", "battery", "pv", "wind", "genset", "relay", "analog"
]

RELAY_CHANNELS = 16
_CHANNELS = range(1, RELAY_CHANNELS + 1)
PHASES = (1, 2, 3)

SIGNALS: dict[str, str] = {
    "meter.power_w": "power drawn by all feeders together",
    "meter.frequency_hz": "bus frequency",
    "meter.voltage_v": "bus voltage, phase to neutral",
    "meter.live": "the bus has voltage, as a relay with a coil on the bus shows",
    **{f"meter.power_l{n}_w": f"power drawn from phase {n}" for n in PHASES},
    **{f"meter.voltage_l{n}_v": f"voltage of phase {n}" for n in PHASES},
    "turbine.voltage_v": "generator voltage; the battery's for a turbine on the battery",
    "turbine.frequency_hz": "generator frequency; the bus's only while online",
    "turbine.power_w": "generator output",
    "turbine.gate_pct": "gate position",
    "turbine.forebay_level_pct": "water in the forebay; 100 is the spillway's crest",
    "turbine.online": "the generator's breaker is closed",
    "turbine.tripped": "protection has stopped the turbine",
    "turbine.connected": "its contactor in the changeover is closed",
    "ballast.power_w": "power burnt in the ballast, as measured",
    "ballast.duty_pct": "how far the load controller has turned the ballast on",
    "ballast.setpoint_w": "ballast power at nominal frequency, as now in force",
    "inverter.power_w": "AC output less AC input; negative while it charges the battery",
    "inverter.frequency_hz": "bus frequency",
    "inverter.voltage_v": "bus voltage, phase to neutral",
    "inverter.load_w": "power drawn by all feeders, where the inverter measures it",
    "inverter.setpoint_w": "inverter power at nominal frequency, as now in force",
    "inverter.online": "the inverter is running",
    "inverter.tripped": "protection has stopped the inverter",
    "inverter.input_power_w": "power taken from the AC input",
    "inverter.input_voltage_v": "voltage at the AC input, whether or not it is accepted",
    "inverter.input_frequency_hz": "frequency at the AC input, whether or not it is accepted",
    "inverter.input_connected": "the source on the AC input is accepted",
    "battery.soc_pct": "state of charge",
    "battery.voltage_v": "terminal voltage",
    "battery.current_a": "net current; positive while charging",
    "battery.temperature_c": "battery temperature",
    "battery.charge_limit_a": "most charge current that the battery's own manager allows",
    "battery.discharge_limit_a": "most discharge current that the battery's own manager allows",
    "battery.may_charge": "the battery's own manager allows charging",
    "battery.may_discharge": "the battery's own manager allows discharging",
    "pv.power_w": "PV output",
    "pv.limited": "the device gives less than the sun allows",
    "wind.power_w": "wind turbine output",
    "genset.power_w": "genset output",
    "genset.frequency_hz": "generator frequency",
    "genset.voltage_v": "generator voltage",
    "genset.running": "the engine is turning under its own power",
    "genset.auto": "the panel is in automatic mode, so it obeys a remote start",
    "genset.tripped": "protection has stopped the engine",
    "genset.fuel_pct": "fuel in the tank",
    "genset.connected": "its breaker, or its contactor in the changeover, is closed",
    **{f"relay.closed_{n}": f"relay {n} is on" for n in _CHANNELS},
    **{f"relay.input_{n}": f"the contact on input {n} is closed" for n in _CHANNELS},
    **{f"analog.input_{n}": f"input {n}, in mA or V" for n in _CHANNELS},
}

CONTROLS: dict[str, str] = {
    "turbine.gate_pct": "move the gate",
    "turbine.run": "start or stop the turbine",
    "turbine.reset": "clear the turbine's trip",
    "turbine.raise_s": "run the gate motor towards open for this long, once",
    "turbine.lower_s": "run the gate motor towards shut for this long, once",
    "turbine.connect": "close or open its contactor in the changeover",
    "ballast.setpoint_w": "set the ballast power at nominal frequency",
    "inverter.setpoint_w": "set the inverter power at nominal frequency",
    "inverter.run": "start or stop the inverter",
    "inverter.input_limit_a": "limit the current from the AC input, on each phase",
    "inverter.input_limit_w": "limit the power from the AC input",
    "inverter.charge_limit_a": "limit the DC current that charges the battery from the AC input",
    "pv.limit_pct": "limit PV output, as a share of the device's rating",
    "genset.run": "start or stop the genset",
    "genset.setpoint_w": "set the genset power at nominal frequency",
    "genset.connect": "close or open its contactor in the changeover",
    **{f"relay.close_{n}": f"switch channel {n}" for n in _CHANNELS},
    **{f"relay.pulse_{n}": f"turn relay {n} on once, for seconds that the board counts" for n in _CHANNELS},
}

_FLAGS = ("online", "tripped", "limited", "running", "auto", "connected", "input_connected", "live")


def add_source(role: str) -> None:
    """Give a further kind of source its signals and its control. `site/sources.py` calls this."""
    SIGNALS[f"{role}.power_w"] = "its output"
    SIGNALS[f"{role}.running"] = "it runs and is connected"
    SIGNALS[f"{role}.tripped"] = "protection has stopped it"
    CONTROLS[f"{role}.run"] = "start or stop it"


def is_flag(signal: str) -> bool:
    """Whether a signal is on or off, and not a measurement."""
    role, _, what = signal.partition(".")
    return role == "relay" or what in _FLAGS or what.startswith("may_")
