"""An inverter-charger's input, a changeover, the phases and the faults, against hand calculations."""

import pytest

from controller.errors import InputError
from controller.site import load_site
from tests.simulators.plant.bench import act, device, plant_at, run, violations, watch

approx = pytest.approx


def on_genset(limit_a=10, changes=None, **start):
    """A 3 kW set on a 6.4 kW inverter. 10 A at 230 V is 2.3 kW."""
    plant = plant_at("solar-genset", changes, **({"load_kw": 1, "soc_pct": 40} | start))
    plant.actuate("inverter.input_limit_a", limit_a)
    act(plant, 35, "genset.run", 1)
    return plant


def test_the_input_is_seen_before_it_is_accepted():
    plant = plant_at("solar-genset", load_kw=1)
    state = act(plant, 22, "genset.run", 1)
    # Online after 13 s, 80 % of 3 % fast with no load, and accepted 10 s later.
    assert (state.input_voltage_v, state.input_frequency_hz) == approx((230, 51.2), abs=0.01)
    assert (state.input_connected, run(plant, 2).input_connected) == (False, True)


@pytest.mark.parametrize(("load_kw", "inverter_kw"), [(1, -1.3), (5, 2.7)])
def test_the_charger_takes_what_the_limit_leaves_and_the_battery_adds_what_it_lacks(load_kw, inverter_kw):
    state = run(on_genset(), 20, "load", value=load_kw)
    assert (state.genset_kw, state.input_kw, state.inverter_kw) == approx((2.3, 2.3, inverter_kw), abs=0.01)
    assert state.frequency_hz == approx(51.2 - 1.5 * 2.3 / 3, abs=0.01)


def test_the_input_limit_has_a_floor_and_lapses_to_the_stored_one():
    plant = on_genset(limit_a=0, load_kw=2)
    assert plant.state.input_kw == approx(0.96, abs=0.01)
    assert act(plant, 0.1, "inverter.input_limit_a", None).input_limit_kw == 6.4


def test_the_charge_limit_counts_dc_amps():
    plant = on_genset()
    assert act(plant, 10, "inverter.charge_limit_a", 10).battery_current_a == approx(10, abs=0.05)


def test_a_limit_above_the_sets_rating_drags_it_down_until_it_is_dropped_again_and_again():
    plant = on_genset(limit_a=20)
    assert min(watch(plant, 60, lambda s: s.frequency_hz)) == approx(43, abs=2)
    assert (plant.state.input_drops >= 4, plant.energised, plant.state.genset_phase) == (True, True, "online")


def test_a_step_of_more_than_twice_its_rating_stalls_a_set_on_an_input_that_only_switches():
    plant = on_genset(limit_a=4, changes={"inverter": {"input": "switches", "charger_kw": 1}})
    assert plant.state.input_kw == approx(2, abs=0.02)
    state = run(plant, 2, "load", value=8)
    assert (state.genset_phase, state.input_connected, state.inverter_kw) == (
        "tripped",
        False,
        approx(8, abs=0.1),
    )


def test_a_refused_set_burns_fuel_and_gives_nothing():
    plant = on_genset()
    before_l = plant.engine.fuel_l
    state = run(plant, 100, "input-refused", value=120)
    assert (state.genset_phase, state.genset_kw, state.input_voltage_v) == ("online", 0, 230)
    assert plant.engine.fuel_l - before_l == approx(0.08 * 3 / 36, rel=0.01)
    assert run(plant, 35).input_connected


@pytest.mark.parametrize(("failures", "phase"), [(2, "online"), (3, "tripped")])
def test_a_two_wire_panel_cranks_three_times_by_itself(failures, phase):
    plant = plant_at("solar-genset", load_kw=1)
    run(plant, 0, "crank-failures", value=failures)
    assert (act(plant, 60, "genset.run", 1).genset_phase, plant.engine.cranks) == (phase, 3)


@pytest.mark.parametrize("kind", ["flat-battery", "bms-open"])
def test_a_battery_that_fails_darkens_the_village_until_the_input_passes_through(kind):
    plant = plant_at("solar-genset", {"inverter": {"input_limit_kw": 2.4}}, load_kw=1)
    assert (run(plant, 60, kind).inverter_trip, plant.energised) == ("battery-low", False)
    state = act(plant, 35, "genset.run", 1)
    assert (plant.energised, state.battery_current_a > 0) == (True, kind == "flat-battery")


def test_an_inverter_charger_tries_three_more_times_after_an_overload():
    plant = plant_at("solar-genset", load_kw=1)
    run(plant, 0, "load", value=9)
    online = watch(plant, 400, lambda s: s.inverter_phase == "online", every_s=0.5)
    assert sum(now > before for before, now in zip(online, online[1:], strict=False)) == 3  # noqa: RUF007
    run(plant, 0, "load", value=1)
    assert run(plant, 4, "inverter-hand-start").inverter_phase == "online"


def test_a_turbine_on_the_input_gives_the_limit_and_burns_the_rest():
    plant = plant_at("hydro-on-input", load_kw=20)
    # 3 × 230 V × 17.4 A is 12 kW, of the turbine's 14.
    state = act(plant, 20, "inverter.input_limit_a", 17.39)
    assert (state.input_kw, state.inverter_kw, state.ballast_kw) == approx((12, 8, 2), abs=0.01)
    state = act(plant, 8, "inverter.input_limit_a", 28)
    assert (state.input_drops, state.inverter_kw, state.ballast_kw) == approx((1, 20, 14), abs=0.1)
    assert (state.turbine_phase, state.turbine_speed_pu) == ("online", approx(1, abs=0.001))


def test_each_of_three_units_limits_its_own_phase():
    plant = plant_at("hydro-on-input", load_kw=20)
    units = [device(plant, name, "inverter") for name in plant.state.machines]
    for unit, amps in zip(units, (10, 15, 20), strict=True):
        unit.actuate("inverter.input_limit_a", amps)
    assert run(plant, 10).input_kw == approx(45 * 0.23, abs=0.01)
    assert units[0].controls()["inverter.input_limit_a"]() == approx(15)


def with_small_running(load_kw=4):
    plant = plant_at("changeover", load_kw=load_kw)
    act(plant, 20, "genset.run", 1, "small")
    return plant


def test_a_changeover_has_a_true_break_while_the_turbine_spins_on_its_ballast():
    plant = with_small_running()
    assert act(plant, 0.2, "turbine.connect", 0).turbine_connected
    state = run(plant, 3)
    assert (plant.energised, state.voltage_v, state.turbine_connected) == (False, 0, False)
    assert (state.ballast_kw, state.turbine_speed_pu) == approx((15, 1), abs=0.01)
    state = act(plant, 200, "genset.connect", 1, "small")
    # Half load on 3 % of droop, from 51.2 Hz; the load rises with frequency.
    assert (state.frequency_hz, state.genset_kw) == approx((50.443, 4.035), abs=0.002)
    panels = [device(plant, name, "genset") for name in ("small-panel", "large-panel")]
    assert [panel.power_w() for panel in panels] == approx([4035, 0], abs=2)
    assert plant.violations == []


def test_two_sources_closed_at_once_trip_both():
    plant = with_small_running()
    state = act(plant, 1, "genset.connect", 1, "small")
    assert (state.turbine_phase, state.genset_phase, plant.energised) == ("tripped", "tripped", False)
    assert violations(plant) == ["two-sources-closed"]


def test_a_transfer_with_no_pause_is_a_violation():
    plant = with_small_running()
    plant.actuate("turbine.connect", 0)
    act(plant, 1, "genset.connect", 1, "small")
    assert violations(plant) == ["no-break"]


def test_a_stuck_contactor_stays_as_it_is_and_obeys_once_freed():
    plant = with_small_running()
    run(plant, 0, "contactor-stuck", source="turbine", value=10)
    run(plant, 0, "contactor-stuck", source="small")
    plant.actuate("genset.connect", 1, "small")
    assert act(plant, 9, "turbine.connect", 0).turbine_connected
    assert (run(plant, 2).turbine_connected, plant.energised, plant.violations) == (False, False, [])


@pytest.mark.parametrize(("load_kw", "alive_s", "dead_s"), [(7.9, 300, None), (8.6, 50, 70), (12, 0.5, 3)])
def test_a_lone_genset_bears_a_small_overload_for_a_minute_and_stalls_under_a_large_one(
    load_kw, alive_s, dead_s
):
    plant = plant_at("changeover", load_kw=7, turbine_running=False)
    assert run(plant, alive_s, "load", value=load_kw).machines["small"].genset_phase == "online"
    assert dead_s is None or run(plant, dead_s - alive_s).machines["small"].genset_phase == "tripped"


def test_a_genset_with_its_breaker_open_runs_and_gives_nothing():
    plant = plant_at("goda-warke", load_kw=60)
    assert act(plant, 30, "genset.run", 1).genset_kw > 10
    run(plant, 5, "genset-breaker-open")
    shown = {name: read() for name, read in device(plant, "genset", "genset").signals.items()}
    assert [shown[f"genset.{name}"] for name in ("running", "connected", "power_w")] == [True, False, 0]


def test_a_tripped_genset_needs_its_start_signal_taken_away():
    plant = on_genset()
    assert run(plant, 60, "genset-trip").genset_phase == "tripped"
    act(plant, 1, "genset.run", 0)
    assert act(plant, 15, "genset.run", 1).genset_phase == "online"


def test_one_of_two_inverters_trips_alone_and_the_other_takes_its_load():
    site = load_site("akaki-kaliti")
    second = site.devices["inverter"].model_copy(update={"unit": 9})
    plant = plant_at(
        "akaki-kaliti", site=site.model_copy(update={"devices": site.devices | {"b": second}}), load_kw=1
    )
    devices = [device(plant, name, "inverter") for name in ("inverter", "b")]
    assert [each.power_w() for each in devices] == approx([500, 500], rel=0.01)
    assert devices[1].rated_w("inverter") == 500 * site.inverter.rated_kw
    run(plant, 5, "inverter-trip", source="inverter")
    assert [each.power_w() for each in devices] == approx([0, 1000], rel=0.01)
    devices[1].actuate("inverter.run", 0)
    assert (run(plant, 1).inverter_phase, plant.energised) == ("tripped", False)


def test_one_overloaded_phase_sags_and_in_the_end_trips_the_source():
    plant = plant_at("elc-hydro", {"feeders": {"homes-north": {"phase": 2}}}, load_kw=0)
    meter = device(plant, "meter", "meter").signals
    run(plant, 5, "feeder-overload", feeder="homes-north", value=7.5)
    # 7.5 kW on a phase of 5 kW: 230 / sqrt(1.5) V, and 60 / (1.5² - 1.1²) = 58 s.
    assert [meter[f"meter.power_l{n}_w"]() for n in (1, 2, 3)] == approx([0, 7500, 0], abs=5)
    assert [meter[f"meter.voltage_l{n}_v"]() for n in (1, 2, 3)] == approx([230, 187.8, 230], abs=0.3)
    assert [run(plant, seconds).turbine_phase for seconds in (50, 5)] == ["online", "tripped"]


def test_a_short_kills_the_bus_whenever_its_feeder_is_closed():
    plant = plant_at("elc-hydro", load_kw=3)
    run(plant, 0, "feeder-short", feeder="school")
    assert not plant.energised
    assert run(plant, 30, "turbine-hand-start").turbine_phase == "tripped"
    plant.switch("school", False)
    assert run(plant, 30, "turbine-hand-start").frequency_hz == approx(50, abs=0.05)
    plant.switch("school", True)
    assert run(plant, 0.1).frequency_hz == 0


def test_a_wrong_state_of_charge_is_only_in_the_reading():
    plant = plant_at("solar-genset", load_kw=0, soc_pct=70)
    assert run(plant, 1, "soc-error", value=-45).soc_pct == approx(70)
    assert device(plant, "battery", "battery").signals["battery.soc_pct"]() == approx(25)


@pytest.mark.parametrize(
    ("site", "event", "cure"),
    [
        ("changeover", {"kind": "fuel", "source": "smal"}, "small"),
        ("changeover", {"kind": "contactor-stuck"}, "Name a source"),
        ("elc-hydro", {"kind": "gate-stall"}, "no gate motor"),
        ("elc-hydro", {"kind": "feeder-short", "feeder": "scool"}, "school"),
        ("motor-gate", {"kind": "broken-loop", "signal": "turbine.gate"}, "turbine.gate_pct"),
        ("dc-hydro", {"kind": "bms-open"}, "no lithium"),
    ],
)
def test_a_disturbance_with_nothing_to_strike_is_refused(site, event, cure):
    with pytest.raises(InputError, match=cure):
        run(plant_at(site), 0, **event)
