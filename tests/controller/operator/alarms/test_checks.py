"""Each kind of alarm from the readings that should raise it, and not from those just short of that."""

import re
from pathlib import Path

import pytest

from controller.control.status import FeederStatus, Finding, LockStatus, Mode
from controller.operator.alarms.kinds import KINDS
from controller.operator.alarms.watch import Watch
from controller.snapshot import DeviceState, Quality, Reading
from controller.telemetry.status import Account, TelemetryStatus, UplinkStatus
from tests.controller.operator.harness import bundled, healthy_cycle, local_s, village

SILENT = DeviceState(False, {}, {}, problem="no answer within 1 s")
DOWN = UplinkStatus(False, "it does not answer")
FROZEN = DeviceState(True, {}, {"pv.power_w": Reading(None, 0, Quality.FROZEN)})


def silent(*names):
    return {"devices": dict.fromkeys(names, SILENT)}


def finding(name):
    return {"status": {"findings": {Finding(name): "Found"}}}


def water(available_kw):
    status = {"findings": {Finding.LOW_RIVER: "Short"}, "hydro_available_kw": available_kw}
    return {"turbine_online": True, "status": status}


def watch_for(site, seconds, watch=None, from_s=0, telemetry=None, **changes):
    watch = watch or Watch(site)
    for at_s in range(from_s, from_s + seconds + 1, 10):
        watch.look(healthy_cycle(site, at_s, **changes), telemetry or TelemetryStatus())
    return watch


def keys(watch):
    return [alarm.key for alarm in watch.board.active]


# Menko Toli: 50 Hz, 230 V, a 14 kW turbine, and a 48 V lead-acid bank (floor 30 %, reserve 40 %).
AT_MENKO_TOLI = {
    "blackout": {"energised": False},
    "stopped": {"energised": False, "status": {"mode": Mode.STOPPED}},
    "critical-feeder-off:clinic": {
        "feeders_closed": {"clinic": False},
        "status": {"feeders": {"clinic": FeederStatus(False, "Shed", 1.0, shed=True)}},
    },
    "frequency-low": {"frequency_hz": 48.9},
    "frequency-high": {"frequency_hz": 51.1},
    "voltage-low": {"voltage_v": 206},
    "voltage-high": {"voltage_v": 254},
    "turbine-tripped": {"turbine_tripped": True},
    "turbine-weak": {"turbine_online": True, "gate_pct": 100, "hydro_kw": 7},
    "hydro-low": water(8),
    "low-river": water(10),
    "inverter-tripped": {"inverter_tripped": True},
    "battery-low": {"status": {"soc_pct": 34}},
    "battery-empty": {"status": {"soc_pct": 30}},
    "battery-voltage-low": {"battery_voltage_v": 43},
    "battery-voltage-high": {"battery_voltage_v": 60},
    "battery-hot": {"battery_temperature_c": 55},
    "device-silent:mppt-1": silent("mppt-1"),
    "bus-silent:rs485": silent("mppt-1", "mppt-2", "mppt-3"),
    "network-silent": silent("governor", "inverter"),
    "all-silent": silent("governor", "inverter", "meter", "relays", "mppt-1", "mppt-2", "mppt-3"),
    "device-fault:mppt-1": {"devices": {"mppt-1": DeviceState(True, {}, {}, faults=("overheated",))}},
    "bad-readings:mppt-1": {"devices": {"mppt-1": FROZEN}},
    "no-effect:governor": {"health": {"ineffective_writes": {("governor", "turbine.gate_pct"): "stuck"}}},
    "no-effect:relays": {"feeders_closed": {"clinic": False}},
    "store-full": {"telemetry": TelemetryStatus(store_full=True)},
    "store-failing": {"telemetry": TelemetryStatus(store_problem="the disk is full", store_full=True)},
    "store-damaged": {"telemetry": TelemetryStatus(store_damage="Kept aside")},
    "server-down:influxdb": {"telemetry": TelemetryStatus(influx=DOWN, mqtt=UplinkStatus(True))},
    "uplink-down": {"telemetry": TelemetryStatus(influx=DOWN, mqtt=DOWN)},
    "clock-not-set": {"clock_set": False},
    "locked-but-live:turbine": {"status": {"locks": (LockStatus("turbine", "", "Almaz", "", 0, True),)}},
    "feeder-waits": {"status": {"waiting_feeders": frozenset({"mill"})}},
    **{name.value: finding(name) for name in Finding if name is not Finding.LOW_RIVER},
}
AT_GODA_WARKE = {
    "battery-cold": {"battery_temperature_c": -2},
    "genset-tripped": {"genset_tripped": True},
    "fuel-low": {"fuel_pct": 19},
}
CASES = [("menko-toli", *case) for case in AT_MENKO_TOLI.items()]
CASES += [("goda-warke", *case) for case in AT_GODA_WARKE.items()]
TESTED_APART = {"samples-rejected", "controller-slow", "program-fault", "pv-low", "pv-device-low"}


def test_no_kind_goes_untested():
    assert {key.partition(":")[0] for _, key, _ in CASES} | TESTED_APART == set(KINDS)


@pytest.mark.parametrize(("name", "key", "changes"), CASES, ids=[key for _, key, _ in CASES])
def test_one_condition_gives_its_one_alarm_which_ends_with_it(name, key, changes):
    site, kind = bundled(name), KINDS[key.partition(":")[0]]
    lasting_s = int(kind.delay_s) + 150
    watch = watch_for(site, lasting_s, **changes)
    assert keys(watch) == [key]
    assert re.fullmatch(r"[A-Z].*\.", watch.board.active[0].full_text)

    mended = {"battery_voltage_v": 50 * site.battery.nominal_voltage_v / 48, "battery_temperature_c": 25}
    mended |= dict.fromkeys(("turbine_tripped", "inverter_tripped", "genset_tripped"), False)
    mended |= {"turbine_online": True, "gate_pct": 100, "hydro_kw": site.hydro.rated_kw}
    watch_for(site, int(kind.clear_s) + 10, watch, lasting_s, fuel_pct=80, forebay_level_pct=100, **mended)
    assert keys(watch) == ([key] if kind.latched else [])


@pytest.mark.parametrize(
    "changes",
    [
        {"frequency_hz": 49.05, "voltage_v": 208},
        {"frequency_hz": 50.95, "voltage_v": 252},
        {"status": {"soc_pct": 36}, "battery_voltage_v": 44, "battery_temperature_c": -2},
        {"battery_voltage_v": 58.4, "battery_temperature_c": 40},
        {"frequency_hz": None, "voltage_v": None, "energised": None, "status": {"soc_pct": None}},
        {"feeders_closed": {"clinic": False}, "status": {"mode": Mode.MONITOR}},
        water(12),
    ],
)
def test_readings_within_their_limits_or_missing_raise_nothing(changes):
    assert keys(watch_for(bundled(), 1000, **changes)) == []


def test_a_value_must_come_well_back_before_its_alarm_ends():
    site = bundled()
    watch = watch_for(site, 60, frequency_hz=48.9)
    assert keys(watch_for(site, 600, watch, 60, frequency_hz=49.2)) == ["frequency-low"]
    assert keys(watch_for(site, 70, watch, 660, frequency_hz=49.3)) == []


def test_a_plant_that_does_not_come_back_after_a_reset_is_a_blackout():
    site = bundled()
    watch = watch_for(site, 60, **AT_MENKO_TOLI["stopped"])
    assert keys(watch_for(site, 100, watch, 70, energised=False)) == []
    assert keys(watch_for(site, 20, watch, 180, energised=False)) == ["blackout"]


def test_the_band_follows_a_60_hz_site():
    site = village(site={"frequency_hz": 60})
    assert keys(watch_for(site, 60, frequency_hz=58.9)) == []
    assert keys(watch_for(site, 60, frequency_hz=58.7)) == ["frequency-low"]


def test_a_river_that_is_dry_every_december_is_no_alarm():
    dry = {"start_s": local_s("2026-12-15 02:00"), "turbine_online": False, **finding("low-river")}
    assert keys(watch_for(bundled("goda-warke"), 1000, **dry)) == []


def test_a_silent_bus_names_its_devices_once():
    (alarm,) = watch_for(bundled(), 60, **AT_MENKO_TOLI["bus-silent:rs485"]).board.active
    assert alarm.full_text == 'No device on the bus "rs485" answers: mppt-1, mppt-2 and mppt-3.'


def test_a_stuck_relay_that_leaves_the_clinic_dark_is_critical():
    (alarm,) = watch_for(bundled(), 60, feeders_closed={"clinic": False}).board.active
    assert alarm.severity == "critical"
    assert alarm.full_text == (
        'Commands to "relays" have no effect: Clinic does not switch on. Clinic has no power.'
    )


def test_several_stuck_relays_are_told_in_one_breath():
    (alarm,) = watch_for(bundled(), 60, feeders_closed={"school": False, "mill": False}).board.active
    assert alarm.text.endswith("2 feeders do not switch on (School and street lights and Flour mill).")


def test_only_samples_rejected_in_this_run_are_news():
    def rejected(count):
        return TelemetryStatus(Account(rejected=count), store_bytes=1)

    watch = watch_for(bundled(), 60, telemetry=rejected(7))
    assert keys(watch) == []
    assert keys(watch_for(bundled(), 0, watch, 70, rejected(8))) == ["samples-rejected"]


@pytest.mark.parametrize(("missed_per_s", "expected"), [(0.1, []), (0.5, ["controller-slow"])])
def test_missing_a_quarter_of_the_cycles_is_an_alarm_and_a_twentieth_is_not(missed_per_s, expected):
    watch = Watch(bundled())
    for at_s in range(0, 400, 10):
        watch.look(healthy_cycle(bundled(), at_s, health={"missed_cycles": int(missed_per_s * at_s)}))
    assert keys(watch) == expected


def test_alarms_raised_before_the_clock_was_set_get_their_right_time():
    site = bundled()
    watch = watch_for(site, 60, start_s=1e9, clock_set=False, frequency_hz=48)
    watch.look(healthy_cycle(site, 70, start_s=1.8e9, frequency_hz=48))
    assert watch.board.active[0].raised_unix_s == 1.8e9 + 30 - 3 * 3600


def test_the_manual_gives_every_alarm_as_the_page_does():
    manual = (Path(__file__).parents[4] / "docs" / "operating.md").read_text(encoding="utf-8")
    rows = {row[0]: row for row in (line.strip("| ").split(" | ") for line in manual.splitlines())}
    for name, kind in KINDS.items():
        _, _, severity, delay_s, advice = rows[f"`{name}`"]
        assert (severity, float(delay_s), advice) == (kind.severity, kind.delay_s, kind.advice)
