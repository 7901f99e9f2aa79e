"""The guard, with real drivers and twins behind it."""

import json
import math
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.devices.guard import Guard
from controller.devices.protocol import DeviceError, WriteRequest
from controller.snapshot import Command
from simulators.link import VirtualLink
from tests.device_bench import PosedPlant, run_link, site_with, write_profile

DEVICES = {
    "governor": {"profile": "hydro-governor"},
    "inverter": {"profile": "sunspec", "roles": ["inverter"]},
    "genset": {"profile": "dse-gencomm"},
    "relays": {"profile": "relay-board"},
}
FEEDERS = {"mill": {"priority": 2, "relay": "relays", "channel": 2}}


class Bench:
    def __init__(self, device, description=None, **sections):
        self.device, self.plant, self.written = device, PosedPlant(feeders_closed={"mill": True}), []
        site = site_with({device: description or DEVICES[device]}, feeders=FEEDERS, **sections)
        self.link = VirtualLink(
            site, self.plant, lambda write, now_s: self.written.append((now_s, write.value))
        )
        self.twin = self.link.twins[device]

    def hold(self, control, value, seconds=0.5):
        """Command it for a while, and give the values that were written meanwhile."""
        before = len(self.written)
        commands = [Command(self.device, control, value, "a test")] if control else []
        run_link(self.link, self.plant, seconds, commands)
        return [value for _, value in self.written[before:]]

    @property
    def problem(self):
        return " ".join(self.link.guard.ineffective.values())


def test_nothing_is_written_until_control_is_enabled():
    bench = Bench("governor", control={"enabled": False})
    assert (bench.hold("turbine.gate_pct", 10, 5), bench.link.writes.total()) == ([], 0)


@pytest.mark.parametrize(
    ("control", "value", "why"),
    [
        ("power_w", 1, "does not take power_w"),
        ("inverter.setpoint_w", 1, "does not take"),
        ("turbine.gate_pct", math.nan, "nan is not a value"),
        ("turbine.run", math.inf, "inf is not a value"),
        ("run", 2, "2 is not a value that run takes"),
    ],
)
def test_what_is_not_listed_is_refused_with_its_reason(control, value, why):
    bench = Bench("governor")
    assert bench.hold(control, value) == []
    assert why in bench.problem
    bench.hold(None, 0)
    assert bench.problem == ""


def test_a_control_of_a_role_that_the_device_lacks_is_refused():
    bench = Bench("governor", {"profile": "hydro-governor", "roles": ["ballast"]})
    assert bench.hold("turbine.gate_pct", 10) == []


def test_an_unknown_device_is_refused():
    guard = Guard(site_with({}), {})
    assert guard.writes([Command("ghost", "genset.run", 1, "")], 0) == []
    assert guard.ineffective == {("ghost", "genset.run"): "the site has no such device"}


@pytest.mark.parametrize(
    ("device", "control", "asked", "written"),
    [
        ("governor", "turbine.gate_pct", 140, 100),
        ("governor", "turbine.gate_pct", -1, 0),
        ("governor", "turbine.gate_pct", 48.374, 48.37),
        ("governor", "ballast.setpoint_w", 1e9, 16_000),
        ("inverter", "inverter.setpoint_w", -1e308, -8000),
    ],
)
def test_values_are_clamped_to_the_profile_and_to_the_sites_ratings(device, control, asked, written):
    bench = Bench(device)
    assert bench.hold(control, asked) == [written]
    assert bench.plant.acts[-1][1:] == (control, written)


def test_a_change_is_written_in_its_own_cycle_unless_it_is_within_the_deadband():
    bench = Bench("governor")
    assert [bench.hold("ballast.setpoint_w", watts) for watts in (1000, 1015, 1016, 5, 0)] == [
        [1000], [], [1016], [5], [0],
    ]  # fmt: skip
    assert [bench.hold("turbine.gate_pct", gate) for gate in (50, 50.004, 50.01)] == [[50], [], [50.01]]


@pytest.mark.parametrize(
    ("description", "control"),
    [
        (DEVICES["governor"], "ballast.setpoint_w"),
        (DEVICES["inverter"], "inverter.setpoint_w"),
        ({"profile": "sunspec", "roles": ["pv"]}, "pv.limit_pct"),
        ({"profile": "genset-governor"}, "genset.setpoint_w"),
    ],
)
def test_a_setpoint_is_refreshed_while_commanded_and_lapses_after(description, control):
    bench = Bench("it", description)
    assert bench.hold(control, 40, 60) == [40] * 24
    assert {value for _, _, value in bench.plant.acts} == {40}
    bench.hold(None, 0, 15)
    assert bench.plant.acts[-1] == (bench.written[-1][0] + 10, control, None)
    bench.hold(control, 40, 5)
    assert (bench.plant.acts[-1][2], bench.problem) == (40, "")


def test_a_victron_setpoint_is_resent_before_it_drops_to_pass_through():
    bench = Bench("gx", {"profile": "victron-gx", "roles": ["inverter"]})
    bench.hold("input_setpoint_w", -500, 120)
    assert run_link(bench.link, bench.plant, 2)["gx"].readings["state"].value == "inverting"
    assert run_link(bench.link, bench.plant, 12)["gx"].readings["state"].value == "pass-through"


def test_a_tristar_override_is_refreshed_and_the_unit_faults_when_it_is_not():
    bench = Bench("mppt", {"profile": "morningstar-tristar-mppt"})
    assert len(bench.hold("voltage_override_v", 54, 120)) == 8
    assert run_link(bench.link, bench.plant, 2)["mppt"].readings["state"].value == "slave"
    assert "voltage override not refreshed" in run_link(bench.link, bench.plant, 60)["mppt"].faults


def test_a_relay_is_written_only_when_it_differs_even_after_a_power_cut():
    bench = Bench("relays")
    assert bench.hold("relay.close_2", 1, 30) == []
    assert bench.hold("relay.close_2", 0, 30) == [0]
    assert bench.hold("relay.close_2", 1, 30) == [1]
    bench.twin.write(WriteRequest(5, 1, (0,)))
    assert bench.hold("relay.close_2", 1, 3) == [1]
    assert (bench.plant.state.feeders_closed["mill"], bench.problem) == (True, "")


@pytest.mark.parametrize(
    ("device", "control", "most"), [("relays", "relay.close_2", 25), ("governor", "turbine.gate_pct", 250)]
)
def test_a_write_that_does_not_read_back_is_reported_and_retried_at_a_pace(device, control, most):
    bench = Bench(device)
    bench.twin.set_fault("ignores-writes")
    bench.hold(control, 0, 10)
    assert "after 0 was written" in bench.problem
    assert 15 < len(bench.hold(control, 0, 600)) <= most
    assert bench.problem
    bench.twin.set_fault(None)
    bench.hold(control, 0, 40)
    assert bench.problem == ""


def test_a_moving_setpoint_that_does_not_take_is_reported_too():
    bench = Bench("governor")
    bench.twin.set_fault("ignores-writes")
    for step in range(30):
        assert bench.hold("turbine.gate_pct", step) == [step]
    assert "gate_setpoint_pct reads 48.37" in bench.problem


def test_a_device_that_is_a_second_slow_to_show_a_write_is_not_blamed():
    bench, pending = Bench("governor"), []
    write, bench.twin.write = bench.twin.write, pending.append
    for step in range(60):
        bench.hold("turbine.gate_pct", step)
        if len(pending) > 2:
            write(pending.pop(0))
        assert bench.problem == ""


def test_a_failed_write_is_tried_again_at_once_and_reported_the_second_time():
    bench = Bench("genset")
    bench.hold(None, 0)
    guard, start = bench.link.guard, [Command("genset", "genset.run", 1, "low battery")]
    for now_s, reported in ((1, False), (1.5, True)):
        (write,) = guard.writes(start, now_s)
        guard.done(write, now_s, DeviceError("no answer"))
        assert ("failed: no answer" in bench.problem) == reported
    assert guard.writes(start, 1.9) == []
    assert (write.reason, bench.hold("genset.run", 1, 5), bench.problem) == ("low battery", [0x8B94746B], "")


def test_commands_go_once_for_each_change_and_again_when_the_device_returns():
    bench = Bench("genset")
    assert [len(bench.hold("genset.run", run, 30)) for run in (1, 1, 0, 1)] == [1, 0, 1, 1]
    bench.link.set_fault("genset", "silent")
    assert bench.hold("genset.run", 1, 10) == []
    assert "offline" in bench.problem
    bench.link.set_fault("genset", None)
    assert (len(bench.hold("genset.run", 1, 10)), bench.problem) == (1, "")
    assert [value for _, _, value in bench.plant.acts] == [1, 0, 1, 1]


def test_a_push_button_is_pressed_once_each_time():
    bench = Bench("governor")
    presses = [bench.hold(*command, 5) for command in [("turbine.reset", 1), ("turbine.reset", 0)] * 2]
    assert presses == [[1], [], [1], []]


@pytest.fixture
def switch_in_flash(tmp_path):
    text = """roles = ["inverter"]
points.run = { table = "holding", address = 0, write = { values = [0, 1], persistence = "flash" } }
controls."inverter.run" = { point = "run", on = 1, off = 0 }"""
    return Bench("it", {"profile": str(write_profile(tmp_path, text))})


def flip(bench, times):
    return [value for n in range(times) for value in bench.hold("inverter.run", n % 2, 3)]


def test_flash_is_written_only_on_change_and_within_its_daily_budget(switch_in_flash):
    bench = switch_in_flash
    assert bench.hold("inverter.run", 1, 60) == []
    assert flip(bench, 30) == [0, 1] * 5
    assert bench.hold("inverter.run", 0, 3) == []
    assert "10 flash writes a day are used up" in bench.problem
    bench.plant.now_s += 86_000
    assert bench.hold("inverter.run", 0, 3) == []
    bench.plant.now_s += 400
    assert (bench.hold("inverter.run", 0, 3), bench.problem, bench.twin.flash_writes) == ([0], "", 11)


def test_the_flash_budget_survives_restarts_on_a_clock_that_starts_again(switch_in_flash):
    bench = switch_in_flash
    bench.plant.now_s = 5000
    flip(bench, 6)
    for _ in range(3):
        saved = json.loads(json.dumps(bench.link.guard.saved(bench.plant.now_s)))
        bench.link.restart(saved)
        bench.plant.now_s = 0
    assert len(flip(bench, 30)) == 4


@pytest.mark.parametrize(
    "saved", [{}, {"version": 9}, {"version": 1, "flash_write_ages_s": {"it": {"run": "x"}}}, [1]]
)
def test_a_damaged_budget_record_does_not_stop_control(saved, switch_in_flash):
    bench = switch_in_flash
    bench.link.restart(saved)
    assert bench.hold("inverter.run", 0) == [0]


def test_a_control_in_other_units(tmp_path):
    text = """roles = ["ballast"]
[points.dump_kw]
table = "holding"
address = 0
scale = 0.1
write = { range = [0, 12], persistence = "volatile" }
[controls]
"ballast.setpoint_w" = { point = "dump_kw", scale = 1000 }"""
    bench = Bench("elc", {"profile": str(write_profile(tmp_path, text))})
    assert [bench.hold("ballast.setpoint_w", watts) for watts in (4260, 4290, 15_000)] == [[4.3], [], [12]]
    assert bench.plant.acts[-1][2] == 12_000


@settings(max_examples=40)
@given(st.lists(st.tuples(st.floats(), st.integers(1, 12)), min_size=1, max_size=12))
def test_whatever_is_commanded_writes_stay_in_range_and_ahead_of_the_watchdog(steps):
    bench = Bench("governor")
    for value, cycles in steps:
        bench.hold("ballast.setpoint_w", value, cycles / 2)
    assert all(0 <= value <= 16_000 for _, value in bench.written)
    if all(math.isfinite(value) for value, _ in steps):
        assert all(later - earlier <= 2.5 for (earlier, _), (later, _) in pairwise(bench.written))
        assert bench.problem == ""
