"""The vocabulary in which devices and control meet: roles, never brands.

A profile maps a device's own points onto these names. Flags are 1.0 or 0.0. Sources and the inverter
count power into the AC bus as positive; the meter and the ballast count what they draw.
"""

from typing import Literal

Role = Literal["meter", "turbine", "ballast", "inverter", "battery", "pv", "wind", "genset", "relay"]

RELAY_CHANNELS = 16

SIGNALS: dict[str, str] = {
    "meter.power_w": "power drawn by all feeders together",
    "meter.frequency_hz": "bus frequency",
    "meter.voltage_v": "bus voltage, phase to neutral",
    "turbine.frequency_hz": "generator frequency; the bus's only while online",
    "turbine.power_w": "generator output",
    "turbine.gate_pct": "gate position",
    "turbine.forebay_level_pct": "water in the forebay; 100 is the spillway's crest",
    "turbine.online": "the generator's breaker is closed",
    "turbine.tripped": "protection has stopped the turbine",
    "ballast.power_w": "power burnt in the ballast, as measured",
    "ballast.duty_pct": "how far the load controller has turned the ballast on",
    "ballast.setpoint_w": "ballast power at nominal frequency, as now in force",
    "inverter.power_w": "battery inverter output; negative while it charges from the bus",
    "inverter.frequency_hz": "bus frequency",
    "inverter.voltage_v": "bus voltage, phase to neutral",
    "inverter.load_w": "power drawn by all feeders, where the inverter measures it",
    "inverter.setpoint_w": "inverter power at nominal frequency, as now in force",
    "inverter.online": "the inverter is running",
    "inverter.tripped": "protection has stopped the inverter",
    "battery.soc_pct": "state of charge",
    "battery.voltage_v": "terminal voltage",
    "battery.current_a": "net current; positive while charging",
    "battery.temperature_c": "battery temperature",
    "battery.charge_limit_a": "most charge current that the battery's own manager allows",
    "battery.discharge_limit_a": "most discharge current that the battery's own manager allows",
    "pv.power_w": "PV output",
    "pv.limited": "the device gives less than the sun allows",
    "wind.power_w": "wind turbine output",
    "genset.power_w": "genset output",
    "genset.frequency_hz": "generator frequency",
    "genset.running": "the engine is turning under its own power",
    "genset.auto": "the panel is in automatic mode, so it obeys a remote start",
    "genset.tripped": "protection has stopped the engine",
    "genset.fuel_pct": "fuel in the tank",
    **{f"relay.closed_{n}": f"channel {n} feeds its load" for n in range(1, RELAY_CHANNELS + 1)},
}

CONTROLS: dict[str, str] = {
    "turbine.gate_pct": "move the gate",
    "turbine.run": "start or stop the turbine",
    "turbine.reset": "clear the turbine's trip",
    "ballast.setpoint_w": "set the ballast power at nominal frequency",
    "inverter.setpoint_w": "set the inverter power at nominal frequency",
    "inverter.run": "start or stop the inverter",
    "pv.limit_pct": "limit PV output, as a share of the device's rating",
    "genset.run": "start or stop the genset",
    "genset.setpoint_w": "set the genset power at nominal frequency",
    **{f"relay.close_{n}": f"switch channel {n}" for n in range(1, RELAY_CHANNELS + 1)},
}
