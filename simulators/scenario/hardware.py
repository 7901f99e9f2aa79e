"""Hardware in the loop: one real device in place of its twin."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from controller.devices.profiles.loading import load_profile
from controller.errors import InputError
from controller.site.devices import Bus, split_address
from controller.site.schema import Site
from controller.validation import suggestion
from simulators.plant.plant import Plant

_REAL_BUS = "real-device"
_FOLLOWED = {
    "turbine": ("gate_pct", "turbine.gate_pct", 1),
    "ballast": ("ballast_setpoint_kw", "ballast.setpoint_w", 1000),
    "inverter": ("inverter_setpoint_kw", "inverter.setpoint_w", 1000),
    "genset": ("genset_running", "genset.run", 1),
}
"""By role: the real device's reading, the plant's actuator that follows it, and the scale."""


def with_real_device(site: Site, option: str) -> tuple[Site, str]:
    """From DEVICE=ADDRESS. The device keeps its unit id and line settings, on a bus of its own."""
    name, _, address = (part.strip() for part in option.partition("="))
    if not address:
        raise InputError("--real: write DEVICE=ADDRESS, such as relays=/dev/ttyUSB0 or inverter=HOST:502.")
    if name not in site.devices:
        raise InputError(f'--real: this site has no device "{name}". {suggestion(name, site.devices)}')
    device = site.devices[name]
    simulated = site.buses[device.bus]
    if "/" in address:
        kind = "serial" if simulated.kind == "serial" else "rtu"
        place = {"kind": kind, "port": str(Path(address).absolute()), "address": None}
    else:
        try:
            split_address(address)
        except ValueError as error:
            raise InputError(f"--real: {address}: {error}, or the path of a serial port.") from None
        place = {"kind": simulated.kind if simulated.on_network else "tcp", "address": address, "port": None}
    devices = site.devices | {name: device.model_copy(update={"bus": _REAL_BUS})}
    buses = site.buses | {_REAL_BUS: Bus.model_validate(simulated.model_dump() | place)}
    used = {device.bus for device in devices.values()}
    return site.model_copy(
        update={"devices": devices, "buses": {k: b for k, b in buses.items() if k in used}}
    ), name


class Follower:
    """Moves the simulated plant as the real device says that it has moved, which closes the loop."""

    def __init__(self, plant: Plant, name: str) -> None:
        site, device = plant.site, plant.site.devices[name]
        self._plant, self._name = plant, name
        roles = device.roles or load_profile(device.profile, site.folder).roles
        self._followed = [_FOLLOWED[role] for role in roles if role in _FOLLOWED]

    def follow(self, status: Mapping[str, Any]) -> None:
        for field, control, scale in self._followed:
            if status[field] is not None:
                self._plant.actuate(control, scale * float(status[field]))
        for feeder in status["feeders"]:
            if self._plant.site.feeders[feeder["name"]].relay == self._name and feeder["closed"] is not None:
                self._plant.switch(feeder["name"], feeder["closed"])
