"""Each device's real habit with a write, and what Mebrat does about it."""

import pytest

from controller.devices.capabilities import write_warnings
from controller.devices.protocol import ReadRequest, Refused, WriteRequest
from controller.snapshot import Command
from simulators.link import VirtualLink
from tests.controller.devices.drivers.test_sunspec import controls, device_of, model, writes_by_name
from tests.controller.devices.profiles.test_register_maps import GENCOMM
from tests.device_bench import PosedPlant, Registers, connect, read, run_link, site_with

HYDRO = {"rated_kw": 14, "net_head_m": 11, "design_flow_m3s": 0.2, "gate": "hand"}
ON_INPUT = {
    "site": {"id": "bench", "phases": 1},
    "hydro": HYDRO | {"connection": "inverter-input"},
    "genset": None,
    "wind_turbine": None,
}


class ObeyingPlant(PosedPlant):
    """Its inverter and genset do at once what they are told."""

    def actuate(self, control, value, machine="", after_s=0):
        super().actuate(control, value)
        if control == "inverter.run":
            self.state.inverter_phase = "online" if value else "stopped"
        elif control == "genset.run":
            self.state.genset_phase = "online" if value else "stopped"
        elif control == "pv.limit_pct":
            self.state.pv_kw = min(self.state.pv_available_kw, 3 if value is None else 0.03 * value)


class Bench:
    def __init__(self, device, sections=None, **pose):
        self.plant, self.written = ObeyingPlant(**pose), []
        self.site = site_with({"it": device}, **(sections or {}))
        self.link = VirtualLink(self.site, self.plant, lambda write, now_s: self.written.append(write.value))
        self.twin = self.link.twins["it"]

    def hold(self, control, value, seconds, ordered=False):
        """Gives the values that were written meanwhile."""
        before = len(self.written)
        commands = [Command("it", control, value, "a test", ordered)] if control else []
        self.state = run_link(self.link, self.plant, seconds, commands)["it"]
        return self.written[before:]

    def signal(self, name):
        return self.state.signals[name].value

    @property
    def problem(self):
        return " ".join(self.link.guard.ineffective.values())


@pytest.mark.parametrize("ordered", [False, True])
def test_a_deye_is_never_switched_off_and_comes_back_from_a_trip_by_itself(ordered):
    bench = Bench({"profile": "deye"}, inverter_phase="tripped", inverter_trip="battery-low")
    assert bench.hold("inverter.run", 0, 10, ordered) == []
    assert "by hand" in bench.problem
    bench.hold(None, 0, 60)
    assert (bench.signal("inverter.online"), bench.signal("pv.power_w")) == (1, 2100)


def test_a_deye_that_was_left_off_does_not_charge_until_it_is_switched_on():
    bench = Bench({"profile": "deye"})
    bench.twin.write(WriteRequest(16, 43, (0,)))
    bench.hold(None, 0, 240)
    assert (bench.signal("inverter.online"), bench.signal("pv.power_w")) == (0, 0)
    assert bench.hold("inverter.run", 1, 5) == [1]
    assert (bench.signal("inverter.online"), bench.signal("pv.power_w")) == (1, 2100)


def with_permit(**pose):
    bench = Bench({"profile": "sunspec", "roles": ["inverter"]}, **pose)
    bench.twin.set_fault("factory-delay")
    return bench


def test_a_permit_outlasts_its_delay_however_often_a_restart_is_tried():
    bench = with_permit(inverter_phase="tripped")
    for _ in range(2):
        assert bench.hold("inverter.run", 0, 3) == []
        bench.hold("inverter.run", 1, 147)
    assert (bench.written, bench.signal("inverter.online")) == ([0, 1], 0)
    bench.hold("inverter.run", 1, 10)
    assert (bench.written, bench.signal("inverter.online")) == ([0, 1], 1)


def test_the_twins_delay_starts_again_at_each_break_in_its_permit():
    bench = with_permit()
    permit = bench.twin.layout.points["run"].address
    for _ in range(3):
        bench.twin.write(WriteRequest(16, permit, (0,)))
        bench.twin.write(WriteRequest(16, permit, (1,)))
        bench.plant.now_s += 150
        bench.twin.tick()
    assert bench.plant.state.inverter_phase == "stopped"


def test_an_inverter_that_may_be_counting_down_keeps_its_permit():
    bench = with_permit(inverter_phase="stopped")
    bench.twin.write(WriteRequest(16, bench.twin.layout.points["run"].address, (1,)))
    assert bench.hold("inverter.run", 0, 3) + bench.hold("inverter.run", 1, 300) == []
    assert bench.signal("inverter.online") == 1


@pytest.mark.parametrize("phase", ["online", "tripped"])
def test_a_person_can_always_stop_it_and_start_it_again(phase):
    bench = Bench({"profile": "sunspec", "roles": ["inverter"]}, inverter_phase=phase)
    assert bench.hold("inverter.run", 0, 30, ordered=True) == [0]
    assert (bench.hold("inverter.run", 1, 5), bench.signal("inverter.online")) == ([1], 1)


def test_a_used_up_budget_never_leaves_an_inverter_off():
    bench = Bench({"profile": "sunspec", "roles": ["inverter"]}, inverter_phase="stopped")
    for turn in range(61):
        bench.hold("inverter.run", (turn + 1) % 2, 2, ordered=True)
    assert (len(bench.written), bench.written[-1]) == (49, 1)


def fronius():
    return Bench({"profile": "sunspec", "roles": ["pv"], "variant": "fronius"}, pv_kw=3, pv_available_kw=3)


def test_a_fronius_obeys_each_new_limit_and_is_never_sent_to_standby():
    bench = fronius()
    for limit_pct, watts in ((60, 1800), (30, 900), (0, 300)):
        bench.hold("pv.limit_pct", limit_pct, 3)
        assert bench.signal("pv.power_w") == pytest.approx(watts)


def test_a_fronius_is_released_since_polling_keeps_its_limit_alive():
    bench = fronius()
    bench.hold("pv.limit_pct", 30, 3)
    assert (bench.hold(None, 0, 30), bench.signal("pv.power_w")) == ([100], 3000)


def test_a_fronius_is_known_by_its_name_and_others_have_their_flag_spared():
    limits = {"WMaxLimPct": 100, "WMaxLimPct_SF": 0, "WMaxLimPct_RvrtTms": 10, "WMaxLim_Ena": 1}
    for maker, sent in (("Fronius", ["WMaxLimPct", "WMaxLim_Ena"]), ("SMA", ["WMaxLimPct"])):
        device = device_of(model(123, **limits), model(1, Mn=maker))
        for request in connect("sunspec", device, roles=["pv"]).write("limit_pct", 40):
            device(request)
        assert [name for name, _ in writes_by_name(device, 123)] == sent


def test_a_limit_that_reads_back_but_does_nothing_is_reported():
    bench = Bench({"profile": "sunspec", "roles": ["pv"]})
    bench.twin.set_fault("no-effect")
    bench.hold("pv.limit_pct", 20, 25)
    assert bench.problem == ""
    bench.hold("pv.limit_pct", 20, 15)
    assert "power_w is still 2100 with limit_pct at 20" in bench.problem
    bench.twin.set_fault(None)
    bench.hold("pv.limit_pct", 20, 10)
    assert bench.problem == ""


def sunny_island(**pose):
    return Bench({"profile": "sma-sunny-island", "roles": ["genset"]}, **({"genset_phase": "stopped"} | pose))


def test_a_sunny_island_counts_as_running_through_its_warm_up():
    bench = sunny_island()
    assert bench.hold("genset.run", 0, 60) == []
    assert bench.hold("genset.run", 1, 25) == [1467]
    assert (bench.signal("genset.running"), bench.signal("genset.connected")) == (1, 0)
    assert (bench.hold("genset.run", 1, 130), bench.signal("genset.connected")) == ([], 1)
    assert (bench.hold("genset.run", 0, 60), bench.problem) == ([381], "")
    assert (bench.signal("genset.running"), bench.signal("genset.auto")) == (0, 0)


def test_a_sunny_islands_own_start_is_not_cancelled_but_ours_is_even_after_a_restart():
    bench = sunny_island(genset_phase="online")
    assert bench.hold("genset.run", 0, 60) == []
    bench.hold("genset.run", 1, 60)
    bench.link.restart()
    assert bench.hold("genset.run", 0, 60) == [381]


@pytest.mark.parametrize(
    ("code", "running", "tripped"),
    [(303, 0, 0), *((code, 1, 0) for code in range(1789, 1795)), (1795, 0, 0), (1796, 0, 1), (1392, 0, 1)],
)
def test_a_sunny_islands_generator_codes(code, running, tripped):
    signals = read("sma-sunny-island", Registers(holding={30917: [0, code]}), roles=["genset"]).signals
    assert (signals["genset.running"].value, signals["genset.tripped"].value) == (running, tripped)


@pytest.mark.parametrize(
    ("changes", "offered"),
    [({}, True), ({4098: 0x8000}, False), ({4098: 0x3FFF}, False), ({769: 32807}, False)],
)
def test_a_dse_gets_only_the_keys_that_it_lists_and_obeys(changes, offered):
    assert ("genset.run" in read("dse-gencomm", Registers(holding=GENCOMM | changes)).controls) == offered


def test_a_dse_without_remote_start_is_sent_nothing_and_the_alarm_says_why():
    bench = Bench({"profile": "dse-gencomm"})
    bench.twin.set_fault("no-remote-start")
    assert bench.hold("genset.run", 1, 5) == []
    assert "takes_remote_start reads 0, and must read 1" in bench.problem


@pytest.mark.parametrize(("mode", "offered"), [(None, True), (2, True), (1, False)])
def test_the_setpoint_is_no_droop_offset_on_an_inverter_that_follows_the_grid(mode, offered):
    device = device_of(model(701, DERMode=mode), controls())
    state = read("sunspec", device, roles=["inverter"])
    assert ("inverter.setpoint_w" in state.controls, not state.notes) == (offered, offered)


@pytest.mark.parametrize(
    ("said", "written", "warned"), [(None, [500], True), (True, [500], False), (False, [], False)]
)
def test_the_site_file_says_what_the_setpoint_is(said, written, warned):
    bench = Bench({"profile": "sunspec", "roles": ["inverter"], "droop_setpoint": said})
    assert bench.hold("inverter.setpoint_w", 500, 1) == written
    assert bool(list(write_warnings(bench.site, "it"))) == warned


def studer():
    return Bench({"profile": "studer-xtender", "roles": ["inverter"]}, ON_INPUT, input_limit_kw=6.9)


def test_a_studers_limit_goes_to_ram_and_comes_back_after_its_restart():
    bench = studer()
    assert bench.hold("inverter.input_limit_a", 12, 50) == [12] * 3
    bench.twin.set_fault("restart")
    bench.hold("inverter.input_limit_a", 12, 20)
    assert [value for _, name, value in bench.plant.acts if name.endswith("input_limit_a")][-2:] == [None, 12]
    assert (bench.hold(None, 0, 60), bench.twin.flash_writes) == ([30], 0)
    with pytest.raises(Refused):
        bench.twin.read(ReadRequest("holding", 6014, 2))


def test_a_studers_charge_limit_needs_the_right_range_at_its_address():
    bench = studer()
    assert bench.hold("inverter.charge_limit_a", 0, 1) == [1]
    assert "inverter.charge_limit_a" not in read("studer-xtender", Registers(input={0: 0x4250})).controls


@pytest.mark.parametrize(
    ("device", "control", "value"),
    [
        ({"profile": "studer-xtender", "roles": ["inverter"]}, "inverter.input_limit_a", 10),
        ({"profile": "victron-gx", "roles": ["inverter"]}, "inverter.input_limit_a", 10),
        ({"profile": "deye"}, "inverter.input_limit_w", 2300),
    ],
)
def test_an_input_limit_is_judged_by_the_power_taken(device, control, value):
    bench = Bench(device, ON_INPUT, input_kw=5, input_voltage_v=230, input_connected=True, input_limit_kw=6.9)
    assert set(bench.hold(control, value, 40)) == {value}
    assert "is still" in bench.problem
    bench.plant.state.input_kw = 2.3
    bench.hold(control, value, 10)
    assert bench.problem == ""


def test_a_deyes_input_limit_is_offered_only_while_peak_shaving_is_on():
    for word, offered in ((0x30, True), (0x20, False)):
        driver = connect("deye", Registers(holding={0: 5, 178: word, 587: 5200}))
        assert ("input_limit_w" in driver.targets(0)) == offered


def test_a_limit_in_flash_is_rationed_and_its_last_write_raises_it():
    bench = Bench({"profile": "victron-gx", "roles": ["inverter"]}, ON_INPUT, input_limit_kw=6.9)
    assert bench.hold("inverter.input_limit_a", 29, 5) == []
    for turn in range(40):
        bench.hold("inverter.input_limit_a", (10, 20)[turn % 2], 3)
    assert bench.written == [10, 20] * 6 + [10]
    for turn in range(20):
        bench.hold("inverter.input_limit_a", 9 * 0.9**turn, 3)
    assert len(bench.written) == 23
    bench.plant.now_s += 3600
    assert bench.hold("inverter.input_limit_a", 30, 3) == [30]


def test_the_charge_limit_of_a_gx_is_never_zero():
    bench = Bench({"profile": "victron-gx", "unit": 100, "roles": ["battery", "inverter"]})
    assert bench.hold("inverter.charge_limit_a", 0, 5) == [1]
    assert bench.twin.read(ReadRequest("holding", 2705, 1)) == [1]
