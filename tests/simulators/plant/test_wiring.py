"""I/O modules and meters as the controller sees them: through drivers and registers."""

from statistics import mean

import pytest

from simulators.link import VirtualLink
from simulators.scenario.definition import Event
from tests.simulators.plant.bench import device, plant_at, run, watch

approx = pytest.approx


def read(plant, link, seconds=3):
    for _ in range(round(2 * seconds)):
        run(plant, 0.5)
        devices = link.snapshot(plant.now_s).devices
    return devices


def test_a_normally_closed_feeder_opens_when_its_relay_is_on_and_a_welded_one_does_not():
    plant = plant_at("elc-hydro", load_kw=3)
    board = device(plant, "relays", "relay")
    run(plant, 0, "contactor-stuck", feeder="homes-north")
    for channel in (2, 3, 7):
        board.actuate(f"relay.close_{channel}", 1)
    run(plant, 0.1)
    shown = [[board.signals[f"relay.{what}_{n}"]() for n in (1, 2, 3, 7)] for what in ("closed", "input")]
    assert shown == [[False, True, True, True], [True, False, True, True]]


def test_relays_reach_the_machine_that_they_are_wired_to():
    plant = plant_at("changeover", load_kw=3)
    board = device(plant, "source-relays", "relay")
    board.actuate("relay.close_1", 1)
    run(plant, 3)
    board.actuate("relay.close_3", 1)
    run(plant, 1)
    assert [board.signals[f"relay.input_{n}"]() for n in (1, 2, 3)] == [False, False, True]


def test_a_pulse_on_a_two_wire_start_ends_by_itself():
    plant = plant_at("solar-genset", load_kw=1)
    device(plant, "relays", "relay").actuate("relay.pulse_8", 7)
    assert [run(plant, seconds).genset_phase for seconds in (6.5, 2)] == ["warming", "stopped"]


def test_a_gate_relay_that_is_held_runs_the_gate_until_it_is_let_go():
    plant = plant_at("motor-gate", load_kw=1, gate_pct=50)
    board = device(plant, "gate-relays", "relay")
    for control, value, seconds in (("pulse_1", 0.9, 3), ("close_1", 1, 9), ("close_1", 0, 30)):
        board.actuate(f"relay.{control}", value)
        run(plant, seconds)
    assert plant.state.gate_pct == approx(61)


def test_probes_give_milliamps_and_volts_with_waves_and_nothing_on_a_broken_loop():
    plant = plant_at("motor-gate", load_kw=1, gate_pct=50)
    plant.state.forebay_level_pct = 75
    run(plant, 0, "river", value=0.02 + 0.157 / 2)
    probes = device(plant, "probes", "analog").signals
    level_ma = watch(plant, 30, lambda _: probes["analog.input_1"](), every_s=0.25)
    assert mean(level_ma) == approx(16, abs=0.05)
    assert 0.4 < max(level_ma) - min(level_ma) < 0.8
    run(plant, 0, "broken-loop", signal="turbine.forebay_level_pct")
    assert [probes[f"analog.input_{n}"]() for n in (1, 2)] == approx([0, 2.5], abs=0.01)


@pytest.mark.parametrize(
    ("site", "mismatch", "answers"),
    [("elc-hydro", {}, False), ("dillamo", {}, True), ("dillamo", {"meters_need_supply": True}, False)],
)
def test_a_meter_is_silent_on_a_dead_bus(site, mismatch, answers):
    plant = plant_at(site, mismatch=mismatch, load_kw=1)
    link = VirtualLink(plant.site, plant)
    assert read(plant, link)["meter"].online
    run(plant, 0, "turbine-trip")
    devices = read(plant, link)
    assert (devices["meter"].online, devices["relays"].online) == (answers, True)
    run(plant, 0, "turbine-hand-start")
    assert read(plant, link, 18.5)["meter"].online or site == "dillamo"


def test_the_generators_meter_lives_through_a_break_of_the_changeover():
    plant = plant_at("changeover", load_kw=3)
    link = VirtualLink(plant.site, plant)
    plant.actuate("turbine.connect", 0)
    devices = read(plant, link, 5)
    assert not devices["meter"].online
    shown = {key: reading.value for key, reading in devices["generator-meter"].signals.items()}
    assert shown == approx(
        {"turbine.power_w": 15_000, "turbine.frequency_hz": 50, "turbine.voltage_v": 230}, rel=0.002
    )


def test_a_lost_bus_silences_every_device_on_it():
    site = plant_at("changeover").site
    lost, sound = (
        Event(at_s=0, kind=kind, bus="io").device_faults(site) for kind in ("bus-lost", "bus-sound")
    )
    assert (lost, sound) == (dict.fromkeys(("relays", "source-relays"), "silent"), dict.fromkeys(lost))
