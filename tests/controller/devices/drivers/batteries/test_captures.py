"""Recordings of real batteries. The figures are those of each one's expected.json, for all its packs."""

import pytest

from controller.devices.drivers.batteries.jbd import JbdRack
from controller.devices.recording.file import load_recording
from tests.replay_bench import replayed

V, A, SOC = "battery_voltage_v", "battery_current_a", "soc_pct"
COLDEST, WARMEST = "min_temperature_c", "max_temperature_c"
CASES = [
    ("pylontech", "pylontech/us2000_3_modules.txt", None,
     {V: 49.52, A: -2.6 - 2.5 - 2.7, SOC: 67, "packs": 3, "cells": 15, "remaining_ah": 100.5, "full_ah": 150,
      "cycles": 31, COLDEST: 21, WARMEST: 22, "charge_limit_a": None, "may_charge": None}),
    ("pylontech", "pylontech/up2500.txt", None,
     {V: 26.638, A: -0.6, SOC: 86, "remaining_ah": 95.46, "full_ah": 111, COLDEST: 19, "charge_limit_v": 28.4,
      "charge_limit_a": 55.5, "discharge_limit_a": 55.5, "may_charge": 1, "may_discharge": 1}),
    ("seplos-v2", "seplos_v2/telemetry.txt", None,
     {V: 52.8, A: -6.76, SOC: 78.7, "remaining_ah": 133.9, "full_ah": 170, "cycles": 70, "soh_pct": 100,
      "cells": 16, COLDEST: 23.6, WARMEST: 25.1, "may_charge": None}),
    ("seplos-v3", "seplos_v3/sg16s200a.txt", 1,
     {V: 53.25, A: -1.37, SOC: 83.2, "remaining_ah": 274.56, "full_ah": 330, "soh_pct": 99.9, "cycles": 10,
      "battery_temperature_c": 21.2, "max_cell_v": 3.328, "min_cell_v": 3.327, "charge_limit_a": 180,
      "discharge_limit_a": 180, "may_charge": None}),
    ("seplos-v3-bank", "seplos_v3/sg16s200a.txt", 0, {V: 53.25, A: -1.3, SOC: 83.2, "charge_limit_a": 180}),
    ("pace", "pace/p16s100a.txt", None,
     {V: 52.429, A: -2.25, SOC: 46.58, "remaining_ah": 48.19, "full_ah": 103.46, "cycles": 140, "cells": 16,
      COLDEST: 23.9, WARMEST: 24.1, "may_charge": 1, "may_discharge": 1}),
    ("jbd", "jbd/sp04s034.txt", None,
     {V: 15.6, A: 0, SOC: 100, "remaining_ah": 4.98, "full_ah": 5, "cells": 4, COLDEST: 21.7, WARMEST: 22.4,
      "min_cell_v": 3.895, "max_cell_v": 3.909, "may_charge": 1}),
    ("jbd-up", "jbd/up16s020.txt", None,
     {V: 53.17, A: 0, SOC: 60.95, "charge_limit_v": 58.4, "charge_limit_a": 200, "discharge_limit_a": 200}),
    ("daly", "daly/replies.txt", None,
     {V: 52.8, A: -6.3, SOC: 95.6, "remaining_ah": 248.64, "may_charge": 1, "may_discharge": 1}),
    ("jk-pb", "jk_pb/parallel_bus.txt", None,
     {V: (52.34 + 52.284) / 2, A: 0, SOC: 64.5, "packs": 2, "remaining_ah": 202.859 + 201.93, "full_ah": 628,
      COLDEST: 16.7, WARMEST: 17.3, "may_charge": 1, "may_discharge": 1}),
]  # fmt: skip
TEXT_FAMILY = {"pylontech": CASES[0][1], "seplos-v2": CASES[2][1], "pace": CASES[5][1]}


def traffic_of(reference_data, name):
    return load_recording(reference_data / "captures" / name)[1]


@pytest.mark.parametrize("way", ["read", "run"])
@pytest.mark.parametrize(("profile", "name", "unit", "right"), CASES, ids=[f"{c[0]} {c[1]}" for c in CASES])
def test_a_recording_gives_its_values(reference_data, profile, name, unit, right, way):
    state = replayed(way, profile, traffic_of(reference_data, name), unit=unit)
    assert {key: state.readings[key].value for key in right} == pytest.approx(right, abs=0.001)
    assert state.signals["battery.current_a"].value == pytest.approx(right[A])
    assert not state.faults


@pytest.mark.parametrize(("profile", "other"), [(a, b) for a in TEXT_FAMILY for b in TEXT_FAMILY if a != b])
def test_a_siblings_frame_is_refused_with_the_reason(reference_data, profile, other):
    replies = [frame for frame in traffic_of(reference_data, TEXT_FAMILY[other]) if frame[0] == "<"]
    state = replayed("read", profile, replies, unit=int(replies[0][1][3:5], 16))
    assert not state.online
    assert f"not what {profile} describes" in state.problem
    assert other in state.problem


@pytest.mark.parametrize("profile", ["pylontech", "jbd", "jbd-up", "daly", "jk-pb"])
def test_no_other_familys_recording_gives_a_value(reference_data, profile):
    names = {name for own, name, _, _ in CASES if own != profile}
    replies = [
        frame for name in sorted(names) for frame in traffic_of(reference_data, name) if frame[0] == "<"
    ]
    assert not replayed("read", profile, replies).online


def test_the_rack_batterys_serial_number_is_masked(reference_data):
    frame = traffic_of(reference_data, "jbd/up16s020.txt")[1][1]
    masked = JbdRack().masked(frame)
    assert masked[:-2] == frame[:-2].replace(b"JBD48100000", b"X" * 11) != frame[:-2]
    assert JbdRack().is_sound(masked)
