"""Devices made of bare registers, and a plant that stands wherever a test puts it."""

from controller.devices.drivers.selection import driver_for
from controller.devices.profiles.loading import load_profile
from controller.devices.protocol import DeviceError, ReadRequest, Refused
from controller.site import Site
from simulators.link import converse
from simulators.plant.port import PlantState


class Registers:
    """A table is {address: word or list of words}. Others read `blank`, or are refused if that is None."""

    def __init__(self, blank=0, **tables):
        self.blank, self.words, self.reads, self.writes = blank, {}, [], []
        for table, contents in tables.items():
            self.set(table, contents)

    def set(self, table, contents):
        for address, words in contents.items():
            for offset, word in enumerate(words if isinstance(words, list | tuple) else [words]):
                self.words[table, address + offset] = word

    def __call__(self, request):
        if not isinstance(request, ReadRequest):
            self.writes.append(request)
            self.set("coil" if request.function in (5, 15) else "holding", {request.address: request.values})
            return ()
        self.reads.append(request)
        reply = [
            self.words.get((request.table, request.address + n), self.blank) for n in range(request.length)
        ]
        if None in reply:
            raise Refused(2)
        return reply


def poll(driver, device, now_s=0):
    for request, _, _ in driver.polls:
        try:
            driver.accept(request, device(request), now_s)
        except DeviceError as error:
            driver.reject(request, error, now_s)
    return driver.state(now_s)


def connect(profile, device, roles=None):
    driver = driver_for(load_profile(profile), roles)
    converse(driver.discover(), device)
    poll(driver, device)
    return driver


def read(profile, device, roles=None):
    return connect(profile, device, roles).state(0)


def values(readings, like=None):
    return {name: readings[name].value for name in like or readings}


def write_profile(folder, text, name="mine.toml"):
    path = folder / name
    path.write_text(text if "version" in text else f"version = 1\n{text}")
    return path


def site_with(devices, **sections):
    """A site with control on, and each device on a bus of its own."""
    table = {
        "version": 1,
        "site": {"id": "bench"},
        "hydro": {"rated_kw": 14, "net_head_m": 11, "design_flow_m3s": 0.2},
        "ballast": {"rated_kw": 16},
        "pv": {"rated_kw": 3},
        "wind_turbine": {"rated_kw": 2},
        "battery": {"chemistry": "lead-acid", "capacity_kwh": 20},
        "inverter": {"rated_kw": 8},
        "genset": {"rated_kw": 20},
        "control": {"enabled": True},
        "buses": {
            name: {"kind": "tcp", "address": f"127.0.0.1:{1502 + n}"} for n, name in enumerate(devices)
        },
        "devices": {name: {"bus": name, **device} for name, device in devices.items()},
    }
    return Site.model_validate(table | sections)


class PosedPlant:
    """It records what is done to it, and moves only when the test moves it."""

    def __init__(self, **changes):
        self.now_s = 0.0
        self.acts = []
        pose = {
            "frequency_hz": 49.8, "measured_frequency_hz": 49.8, "voltage_v": 230, "load_kw": 7.4,
            "load_energy_kwh": 900, "turbine_phase": "online", "turbine_speed_pu": 0.996, "hydro_kw": 6.2,
            "gate_pct": 48.37, "gate_setpoint_pct": 48.37, "forebay_level_pct": 97.25, "ballast_kw": 2.4,
            "ballast_duty_pct": 15, "ballast_setpoint_kw": 2.5, "inverter_phase": "online",
            "inverter_kw": 3.6, "soc_pct": 64, "battery_voltage_v": 50.4, "battery_current_a": -31,
            "battery_temperature_c": -7, "battery_charge_limit_a": 80, "battery_discharge_limit_a": 160,
            "pv_kw": 2.1, "pv_available_kw": 2.1, "pv_energy_kwh": 1234, "wind_kw": 1.3,
            "genset_phase": "online", "genset_kw": 11, "fuel_pct": 72,
        }  # fmt: skip
        self.state = PlantState(**(pose | changes))

    def actuate(self, control, value):
        self.acts.append((self.now_s, control, value))

    def switch(self, feeder, closed):
        self.acts.append((self.now_s, feeder, closed))
        self.state.feeders_closed[feeder] = closed


def run_link(link, plant, seconds, commands=()):
    """Half-second cycles. Gives the last snapshot's devices."""
    for _ in range(round(2 * seconds)):
        plant.now_s += 0.5
        link.tick()
        snapshot = link.snapshot(plant.now_s)
        link.apply(commands, plant.now_s)
    return snapshot.devices
