"""Frequency that something other than Mebrat holds: an isochronous load controller, or an outside grid."""

import pytest

from controller.control.status import Finding
from tests.controller.control.frequency.imperfect import Run

SURPLUS = {"load_kw": 5, "ballast_kw": 7, "soc_pct": 60}
HAND_SET = {"devices": {"governor": {"roles": ["ballast"]}}}


def share_taken(run):
    return -run.state.inverter_kw / (run.state.hydro_kw - run.state.load_kw)


@pytest.mark.parametrize("changes", [None, HAND_SET], ids=["steered gate", "hand-set gate"])
@pytest.mark.parametrize("held_hz", [49.8, 49.98, 50.2])
def test_the_battery_takes_the_surplus_of_a_load_controller_that_proves_isochronous(held_hz, changes):
    run = Run("menko-toli", SURPLUS, changes, load_controller_hz=held_hz).until(60)
    assert share_taken(run) >= 0.8
    assert run.battery_into_ballast_kws(20) == 0
    assert set(run.findings) == {Finding.BALLAST_IGNORES_SETPOINT}


@pytest.mark.parametrize("ballast", [{"isochronous": True}, {"droop_hz": 0.01}])
def test_one_that_the_site_file_declares_is_never_written_to_and_raises_no_alarm(ballast):
    run = Run("menko-toli", SURPLUS, {"ballast": ballast}, load_controller_hz=49.9).until(40)
    assert share_taken(run) >= 0.8
    assert "ballast.setpoint_w" not in {command.control for command in run.rig.commands}
    assert run.findings == {}


def test_a_full_battery_is_not_burnt_even_by_an_inverter_three_times_as_stiff_as_stated():
    run = Run("menko-toli", SURPLUS | {"soc_pct": 100}, load_controller_hz=49.8, inverter_droop=1 / 3)
    # Left alone, its droop would give 21 kW per Hz times 0.2 Hz for ever.
    assert max(run.until(60).of("inverter_kw", 45)) < 0.1


def test_the_battery_carries_a_deficit_without_feeding_a_load_controller_that_is_set_low():
    run = Run("menko-toli", {"load_kw": 18}, load_controller_hz=49.8).until(70)
    assert max(run.of("ballast_kw", 50)) < 0.35
    assert run.error_hz(50) < 0.3


def test_a_lone_instrument_that_reads_low_does_not_make_the_battery_feed_the_ballast():
    run = Run("menko-toli", {"load_kw": 18}, meter_offset_hz=-0.15)
    snapshot = run.rig.link.snapshot

    def meter_only(now_s):
        taken = snapshot(now_s)
        devices = {
            name: device._replace(signals={s: r for s, r in device.signals.items() if "_hz" not in s})
            for name, device in taken.devices.items()
        }
        return taken._replace(devices=devices | {"meter": taken.devices["meter"]})

    run.rig.link.snapshot = meter_only
    # Held at 50 Hz by that meter, the ballast would burn 16 kW per Hz times 0.15 Hz.
    assert max(run.until(80).of("ballast_kw", 60)) < 0.35


@pytest.mark.parametrize(("site", "load_kw"), [("menko-toli", 18), ("dillamo", 3), ("gode", 1.5)])
def test_an_outside_grid_is_reported_and_left_alone_until_it_goes(site, load_kw):
    run = Run(site, {"load_kw": load_kw}).until(20).disturb("outside-grid", 49.8).until(60)
    assert 20 < run.findings[Finding.OUTSIDE_GRID] < 35
    assert run.state.inverter_kw < max(0, load_kw - run.state.hydro_kw) + 0.3
    run.disturb("outside-grid", 0).disturb("load", 1.5 * load_kw if site == "dillamo" else load_kw + 1)
    assert run.until(190).error_hz(180) < 0.05
    assert (run.rig.status.findings, run.shed) == ({}, set())


def test_a_site_with_nothing_to_steer_reports_no_frequency_stuck_or_lost():
    run = Run("dillamo", {"load_kw": 3}, {"devices": {"governor": {"roles": []}}}, load_controller_hz=49.9)
    run.until(20).rig.link.set_fault("meter", "silent")
    assert Finding.FREQUENCY_LOST not in run.until(40).findings
