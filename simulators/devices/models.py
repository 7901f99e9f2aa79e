"""What each bundled Modbus model shows beyond its roles, and which functions the real one answers."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from controller.signals import PHASES
from simulators.devices.mapping import constant
from simulators.devices.register_twin import Habits
from simulators.devices.sources import ENGINE_TURNING, Instruments, Number, Source

Sources = dict[str, Source]
GX_SYSTEM_UNIT = 100
_GX_OTHER_PHASES = ("input_l2_w", "input_l3_w", "output_l2_w", "output_l3_w")


class Model(NamedTuple):
    sources: Callable[[Instruments], Sources] = lambda instruments: {}
    habits: Habits = Habits(restless=True)


def charge_stage(instruments: Instruments, idle: str, tracking: str, held_back: str) -> Source:
    limited = instruments.signals["pv.limited"]
    return lambda: held_back if limited() else tracking if instruments.power_w() > 0 else idle


def signal(instruments: Instruments, name: str) -> Number:
    """A signal of the plant, or 0 where the plant has no such part."""
    return instruments.signals.get(name, lambda: 0.0)


def _hydro_governor(instruments: Instruments) -> Sources:
    s, hydro = instruments.state, instruments.site.hydro
    trips = {
        "low-water": "low water",
        "external": "external trip",
        "over-current": "generator over-current",
        "hot-bearing": "bearing too hot",
    }
    return {
        "state": lambda: s.turbine_phase,
        "trips": lambda: trips.get(s.turbine_trip, s.turbine_trip),
        "speed_rpm": lambda: s.turbine_speed_pu * (hydro.speed_rpm if hydro else 1500),
    }


def _genset_governor(instruments: Instruments) -> Sources:
    return {"setpoint_in_force_w": instruments.controls()["genset.setpoint_w"]}


def _sdm120(instruments: Instruments) -> Sources:
    return {
        "apparent_power_va": lambda: abs(instruments.power_w()),
        "power_factor": constant(1),
        "imported_total_kwh": lambda: instruments.energy_kwh(instruments.role),
        "exported_total_kwh": constant(0),
    }


def _sdm630(instruments: Instruments) -> Sources:
    return _sdm120(instruments) | phase_sources(instruments)


def phase_sources(instruments: Instruments) -> Sources:
    """Each phase of a three-phase meter. A machine loads its phases alike; the village may not."""
    signals, role, phases = instruments.signals, instruments.role, instruments.site.site.phases
    whole_v = signals.get(f"{role}.voltage_v", instruments.voltage_v)
    sources: Sources = {}
    for n in PHASES:
        own = "" if n == 1 else f"_l{n}"
        if n > phases:
            sources |= dict.fromkeys((f"power_l{n}_w", f"voltage{own}_v", f"current{own}_a"), constant(0))
            continue
        watts = signals.get(f"{role}.power_l{n}_w", lambda: instruments.power_w() / phases)
        volts = signals.get(f"{role}.voltage_l{n}_v", whole_v)
        sources |= {f"power_l{n}_w": watts, f"voltage{own}_v": volts, f"current{own}_a": amps(watts, volts)}
    return sources


def amps(watts: Number, volts: Number) -> Number:
    return lambda: watts() / voltage_v if (voltage_v := volts()) else 0.0


def _nominal_v(instruments: Instruments) -> float:
    return instruments.site.battery.nominal_voltage_v if instruments.site.battery else 48


def _capacity_ah(instruments: Instruments) -> float:
    battery = instruments.site.battery
    return 1000 * battery.capacity_kwh / battery.nominal_voltage_v if battery else 200


def _epever(instruments: Instruments) -> Sources:
    s = instruments.state
    return {
        "rated_pv_voltage_v": constant(200),
        "rated_pv_current_a": constant(100),
        "system_voltage_v": constant(_nominal_v(instruments)),
        "battery_capacity_ah": constant(_capacity_ah(instruments)),
        "boost_voltage_v": constant(_nominal_v(instruments) * 1.2),
        "float_voltage_v": constant(_nominal_v(instruments) * 1.15),
        "low_temperature_warning_c": constant(-40),
        "load_power_w": constant(0),
        "charge_current_a": instruments.charge_current_a,
        "state": charge_stage(instruments, "idle", "boost", "float"),
        "night": lambda: s.pv_available_kw <= 0,
    }


def _tristar(instruments: Instruments) -> Sources:
    stage = charge_stage(instruments, "night", "tracking", "absorption")

    def override() -> str:
        return instruments.watchdogs.get("voltage_override_v", "")

    return {
        "voltage_scale_v": constant(180),
        "current_scale_a": constant(80),
        "terminal_voltage_v": instruments.signals["battery.voltage_v"],
        "target_voltage_v": constant(_nominal_v(instruments) * 1.2),
        "total_ah": lambda: 1000 * instruments.energy_kwh("pv") / _nominal_v(instruments),
        "run_time_h": lambda: instruments.plant.now_s // 3600,
        "battery_voltage_v": instruments.battery_voltage_v,
        "state": lambda: {"fed": "slave", "lapsed": "fault"}.get(override()) or stage(),
        "faults": lambda: "voltage override not refreshed" if override() == "lapsed" else "",
    }


def _tristar_pwm(instruments: Instruments) -> Sources:
    s = instruments.state

    def dumped_w() -> float:
        return 1000 * max(0.0, s.pv_available_kw - s.pv_kw)

    diverting: Sources = {} if "pv" in instruments.roles else {"power_w": dumped_w}
    return (
        _tristar(instruments)
        | diverting
        | {"state": charge_stage(instruments, "night", "bulk", "regulating")}
    )


def _classic(instruments: Instruments) -> Sources:
    wind = instruments.role == "wind"
    stage = charge_stage(instruments, "resting", "bulk", "absorb")
    return {
        "state": (lambda: "bulk" if instruments.power_w() > 0 else "resting") if wind else stage,
        "mode_code": constant(0x05 if wind else 0x0B),
        "current_limit_a": constant(86),
    }


def _gencomm(instruments: Instruments) -> Sources:
    s = instruments.state
    states = {
        "cranking": "about to start",
        "warming": "warming up",
        "online": "running",
        "cooling": "cooling down",
    }

    def running(value: float, at_rest: float = 0) -> Source:
        return lambda: value if s.genset_phase in ENGINE_TURNING else at_rest

    def speed_rpm() -> float:
        # A four-pole machine, and the rpm or two by which any engine hunts.
        turning = s.genset_phase in ENGINE_TURNING
        return (
            30 * instruments.engine_hz() + 2 * instruments.flicker()
            if turning
            else 200 * (s.genset_phase == "cranking")
        )

    return {
        "model_code": constant(32840),
        "takes_remote_start": constant(1),
        "takes_cancel": constant(1),
        "mode": lambda: "auto" if s.genset_auto else "manual",
        "status": lambda: (
            ""
            if s.genset_phase != "tripped"
            else "electrical trip"
            if s.genset_trip == "overload"
            else "shutdown alarm"
        ),
        "state": lambda: states.get(s.genset_phase, "stopped"),
        "speed_rpm": speed_rpm,
        "oil_pressure_kpa": running(380),
        "coolant_temperature_c": running(84, 25),
        "oil_temperature_c": constant(None),
        "starter_battery_v": running(27.6, 25.2),
        "voltage_v": running(instruments.site.site.voltage_v),
        "run_time_h": lambda: s.genset_run_s / 3600,
        "starts": lambda: s.genset_starts,
    }


def _deye(instruments: Instruments) -> Sources:
    s = instruments.state
    return {
        "faults": lambda: {
            "overload": "F18 AC over-current",
            "battery-low": "F56 DC bus voltage low",
            "ground-fault": "F23 AC leakage current",
        }.get(s.inverter_trip, ""),
        "energy_total_kwh": lambda: instruments.energy_kwh("pv"),
        "rated_w": constant(instruments.rated_w("inverter")),
        "capacity_ah": constant(_capacity_ah(instruments)),
        "battery_current_a": instruments.signals["battery.current_a"],
        "input_charging_on": constant(1),
        "input_limit_on": constant("on"),
        **dict.fromkeys(("pv3_power_w", "pv4_power_w"), constant(0)),
    }


def _late(instruments: Instruments, source: Number, lag_s: float) -> Number:
    """What the source showed when it was last looked at, at least this long ago."""
    samples: deque[tuple[float, float]] = deque(maxlen=1000)

    def late() -> float:
        now_s = instruments.plant.now_s
        samples.append((now_s, source()))
        while len(samples) > 1 and samples[1][0] <= now_s - lag_s:
            samples.popleft()
        return samples[0][1]

    return late


def _sunny_island(instruments: Instruments) -> Sources:
    return {
        "frequency_hz": _late(instruments, instruments.signals["inverter.frequency_hz"], 5),
        "state": lambda: {"online": "ok", "tripped": "fault"}.get(instruments.state.inverter_phase, "off"),
        "battery_voltage_v": instruments.battery_voltage_v,
    }


def _output_w(instruments: Instruments) -> Number:
    """What leaves an inverter-charger's output, which is the village's load only if it is alone there."""
    own_w, input_w = instruments.signals["inverter.power_w"], signal(instruments, "inverter.input_power_w")
    return lambda: own_w() + input_w()


def _victron_gx(instruments: Instruments) -> Sources:
    s = instruments.state

    def inverter_state() -> str:
        running = "pass-through" if instruments.watchdogs.get("input_setpoint_w") == "lapsed" else "inverting"
        return {"online": running, "tripped": "fault"}.get(s.inverter_phase, "off")

    if instruments.role == "inverter" and instruments.site.devices[instruments.name].unit != GX_SYSTEM_UNIT:
        return {
            **dict.fromkeys(_GX_OTHER_PHASES if instruments.site.site.phases == 1 else (), constant(0)),
            "state": inverter_state,
            "rated_w": constant(instruments.rated_w("inverter")),
            "load_power_w": _output_w(instruments),
            "battery_alarm": lambda: "battery too low" if s.inverter_trip == "battery-low" else "ok",
            "overload_alarm": lambda: "overloaded" if s.inverter_trip == "overload" else "ok",
        }
    if tuple(instruments.roles) == ("pv",):
        return {
            "state": charge_stage(instruments, "off", "bulk", "absorption"),
            "tracker": charge_stage(instruments, "off", "tracking", "limited"),
        }
    return {
        "state": lambda: "charging" if s.battery_current_a > 0 else "discharging",
        "power_w": instruments.signals["meter.power_w"],
        "charge_voltage_v": constant(_nominal_v(instruments) * 1.18),
        "charge_setting_a": constant(-1),
        "capacity_ah": constant(_capacity_ah(instruments)),
    }


def _studer(instruments: Instruments) -> Sources:
    signals = instruments.signals
    input_w, site = signal(instruments, "inverter.input_power_w"), instruments.site.site
    # An Xtender has one phase. A single twin on a three-phase site stands for three.
    phases = site.phases if instruments.count("inverter") == 1 else 1
    stored_a = instruments.controls()["inverter.input_limit_a"]() or 32

    def state() -> str:
        if not input_w():
            return "inverting"
        return "boosting" if signals["inverter.power_w"]() > 0 else "charging"

    return {
        "state": state,
        "battery_voltage_v": instruments.battery_voltage_v,
        "load_power_w": _output_w(instruments),
        "stored_charge_limit_a": constant(min(200, instruments.controls()["inverter.charge_limit_a"]())),
        "most_charge_limit_a": constant(200),
        "rated_w": constant(instruments.rated_w("inverter") * 8 / 7),  # It gives its short-time VA.
        "charge_current_a": lambda: -signals["inverter.power_w"]() / (instruments.battery_voltage_v() or 48),
        "input_current_a": lambda: input_w() / site.voltage_v / phases,
        "stored_input_limit_a": constant(stored_a),
    }


def _pzem_dc(instruments: Instruments) -> Sources:
    return {"voltage_v": instruments.battery_voltage_v, "current_a": instruments.charge_current_a}


def _pzem_ac(instruments: Instruments) -> Sources:
    return {"power_w": lambda: abs(instruments.power_w()), "power_factor": constant(1)}


def _sdm72(instruments: Instruments) -> Sources:
    return _sdm630(instruments) | {
        "import_power_w": lambda: max(0, instruments.power_w()),
        "export_power_w": lambda: max(0, -instruments.power_w()),
    }


def _dtsu666(instruments: Instruments) -> Sources:
    return _sdm630(instruments) | {
        "transformer_ratio": constant(20),
        "first_register": lambda: 10 * 3**0.5 * instruments.voltage_v(),
    }


def _rover(instruments: Instruments) -> Sources:
    return {
        "model": constant("RNG-CTRL-RVR40"),
        "unit_id": constant(instruments.site.devices[instruments.name].unit),
        "battery_voltage_v": instruments.battery_voltage_v,
        "battery_current_a": lambda: (
            instruments.signals["pv.power_w"]() / (instruments.battery_voltage_v() or 48)
        ),
        "power_w": instruments.signals["pv.power_w"],
        "load_power_w": constant(0),
        "state": charge_stage(instruments, "off", "tracking", "boost"),
    }


def _off_grid(on_battery: str, on_input: str, stopped: str, tripped: str) -> Callable[[Instruments], Sources]:
    """An inverter that switches its load between input and battery, and gives no input power."""

    def sources(instruments: Instruments) -> Sources:
        s, output_w = instruments.state, _output_w(instruments)
        connected = signal(instruments, "inverter.input_connected")

        def state() -> str:
            running = on_input if connected() else on_battery
            return {"online": running, "tripped": tripped}.get(s.inverter_phase, stopped)

        return {
            "state": state,
            "voltage_v": lambda: instruments.voltage_v() if s.inverter_phase == "online" else 0,
            **dict.fromkeys(("power_w", "load_power_w"), lambda: max(0.0, output_w())),
        }

    return sources


def _smartgen(instruments: Instruments) -> Sources:
    s, engine = instruments.state, _gencomm(instruments)
    states = {"cranking": "cranking", "warming": "running", "online": "running", "cooling": "cooling down"}
    return {
        **{name: engine[name] for name in ("speed_rpm", "starter_battery_v")},
        **dict.fromkeys(("voltage_l2_v", "voltage_l3_v"), instruments.signals["genset.voltage_v"]),
        "state": lambda: states.get(s.genset_phase, "at rest"),
        "hours_high": lambda: s.genset_run_s // 36_000_000 * 10_000,
        "hours_low": lambda: s.genset_run_s // 3600 % 10_000,
    }


_EASTRON = Habits((3, 4, 16), blank_inputs=0x180, fed_by_ac=True)

MODELS = {
    "hydro-governor": Model(_hydro_governor, Habits((3, 4, 6, 16))),
    "genset-governor": Model(_genset_governor, Habits((3, 4, 16))),
    "relay-board": Model(habits=Habits((1, 2, 4, 5, 15))),
    "eastron-sdm120": Model(_sdm120, _EASTRON),
    "eastron-sdm630": Model(_sdm630, _EASTRON),
    "epever-tracer": Model(_epever, Habits((1, 2, 3, 4, 5, 16))),
    "morningstar-tristar-mppt": Model(_tristar, Habits((1, 3, 4, 5, 6), mirrored=True)),
    "morningstar-tristar-pwm": Model(_tristar_pwm, Habits((3, 4), mirrored=True)),
    "midnite-classic": Model(_classic, Habits((3, 6, 16))),
    "dse-gencomm": Model(_gencomm, Habits((3, 16))),
    "deye": Model(_deye, Habits((3, 16))),
    "sma-sunny-island": Model(_sunny_island, Habits((3, 6, 16))),
    "studer-xtender": Model(_studer, Habits((3, 4, 16))),
    "pzem-017": Model(_pzem_dc, Habits((3, 4, 6))),
    "pzem-016": Model(_pzem_ac, Habits((3, 4, 6), fed_by_ac=True)),
    "eastron-sdm72": Model(_sdm72, Habits((3, 4, 16), fed_by_ac=True)),
    "chint-dtsu666": Model(_dtsu666, Habits((3, 16), fed_by_ac=True)),
    "carlo-gavazzi-em340": Model(_sdm630, Habits((3, 4, 6), fed_by_ac=True)),
    "renogy-rover": Model(_rover, Habits((3, 6, 16))),
    "growatt-spf": Model(_off_grid("battery", "on mains", "standby", "fault"), Habits((3, 4, 6, 16))),
    "srne-hybrid": Model(_off_grid("inverting", "on mains", "", "fault"), Habits((3, 6, 16))),
    "must-pv18": Model(_off_grid("off-grid", "bypass", "stopped", "stopped"), Habits((3, 6))),
    "smartgen-hgm": Model(_smartgen, Habits((1, 3, 5))),
    "victron-gx": Model(_victron_gx, Habits((3, 4, 6, 16), mirrored=True, gateway=True)),
}
