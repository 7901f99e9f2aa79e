"""Blocks, discovery, and how far a reading is trusted."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.devices.drivers.selection import driver_for, expected_polls, make_driver
from controller.devices.profiles.blocks import contains, extent, merge
from controller.devices.profiles.loading import bundled_profiles, load_profile
from controller.devices.profiles.schema import Limits, Point, Span
from controller.devices.protocol import DeviceError, ReadRequest, Refused
from controller.site import load_site
from controller.snapshot import Quality
from simulators.link import converse
from tests.device_bench import Registers, connect, poll, read, site_with, values, write_profile

HOLDING = '[defaults]\ntable = "holding"\n[points]\n'


def requests(addresses, **limits):
    points = {f"p{address}": Point(table="holding", address=address) for address in addresses}
    return [block.request[1:] for block in merge(points, points, Limits(**limits))]


def test_blocks_keep_to_each_limit():
    assert requests([1, 2, 3, 7]) == [(1, 3), (7, 1)]
    assert requests([1, 2, 3, 7], max_gap=3) == [(1, 7)]
    assert requests(range(10), max_registers=4) == [(0, 4), (4, 4), (8, 2)]
    assert requests([1, 2], even=True) == [(0, 4)]
    assert requests([0, 15, 16], blocks=(Span(table="holding", address=0, length=16),)) == [(0, 16), (16, 1)]


@given(
    st.dictionaries(st.integers(0, 300), st.sampled_from(["u16", "u32", "u64"]), min_size=1, max_size=40),
    st.integers(6, 125),
    st.integers(0, 30),
    st.booleans(),
)
def test_every_point_is_whole_in_one_block_within_the_limits(types, longest, gap, even):
    points = {f"p{at}": Point(table="input", address=at, type=kind) for at, kind in types.items()}
    limits = Limits(max_registers=longest, max_gap=gap, even=even)
    blocks = merge(points, points, limits)
    assert sorted(name for block in blocks for name in block.points) == sorted(points)
    for request, names in blocks:
        assert request.length <= longest
        assert not even or request.address % 2 == request.length % 2 == 0
        assert all(contains(request, extent(name, points, limits)) for name in names)


def test_what_the_frequency_loop_needs_is_read_every_cycle_in_few_requests():
    site = load_site("menko-toli")
    urgent = {name: [p for p in expected_polls(site, name) if p.urgent] for name in site.devices}
    assert {name: len(polls) for name, polls in urgent.items() if polls} == {
        "governor": 1, "inverter": 2, "meter": 1, "relays": 1,
    }  # fmt: skip
    assert urgent["meter"][0][:2] == (ReadRequest("input", 0x34, 20), site.control.period_s)


def test_a_devices_own_poll_period_is_used():
    site = site_with({"it": {"profile": "epever-tracer", "poll_s": 7}})
    assert {p.period_s for p in expected_polls(site, "it")} == {7, 30}


def test_a_refused_block_is_split_so_that_only_the_missing_point_is_lost(tmp_path):
    points = "".join(f"p{n} = {{ address = {n} }}\n" for n in (0, 1, 2, 3, 8))
    path = write_profile(tmp_path, "limits.max_gap = 10\n" + HOLDING + points)
    driver = connect(path, Registers(None, holding={0: [5, 6], 3: 8, 8: 9}))
    assert values(driver.state(0).readings) == {"p0": 5, "p1": 6, "p2": None, "p3": 8, "p8": 9}
    assert [p.period_s for p in driver.polls if p.request == ("holding", 2, 1)] == [30]


@pytest.mark.parametrize("error", [Refused(2), Refused(6), DeviceError("bad CRC")])
def test_one_bad_transaction_does_not_change_the_polls(error):
    device, asked = Registers(), []

    def answer(request):
        asked.append(request)
        if len(asked) == 2:
            raise error
        return device(request)

    assert connect("epever-tracer", answer).polls == connect("epever-tracer", device).polls


def test_a_dead_device_costs_one_request():
    asked = []

    def answer(request):
        asked.append(request)
        raise DeviceError("no answer")

    with pytest.raises(DeviceError):
        connect("epever-tracer", answer)
    assert len(asked) == 1


def test_a_device_with_none_of_the_registers_is_told_so():
    with pytest.raises(DeviceError, match="none of the registers"):
        read("eastron-sdm630", Registers(None))


@pytest.mark.parametrize("profile", ["sunspec", "deye", "epever-tracer", "victron-vedirect"])
def test_before_it_answers_a_device_lists_its_signals_as_missing(profile):
    state = make_driver(site_with({"it": {"profile": profile, "roles": ["pv"]}}), "it").state(0)
    assert (state.online, state.signals["pv.power_w"].value, state.controls) == (False, None, frozenset())


def test_values_outlive_a_lost_frame_but_not_three_periods():
    driver = connect("epever-tracer", Registers(input={0x3102: 5000, 0x311A: 70}))
    first = driver.state(0)
    driver.reject(driver.polls[0].request, DeviceError("no answer"), 2)
    assert driver.state(6).signals["pv.power_w"] == (50, 0, Quality.GOOD)
    late = driver.state(6.1)
    assert (late.online, late.signals["pv.power_w"]) == (False, (None, 0, Quality.STALE))
    assert late.readings["soc_pct"].value is None
    assert first.signals["pv.power_w"].value == 50


def test_one_block_goes_stale_while_the_others_are_fresh():
    device = Registers(input={0x3102: 5000, 0x311A: 70})
    driver = connect("epever-tracer", device)
    power = driver.polls[0].request
    driver.accept(power, device(power), 100)
    state = driver.state(100)
    assert (state.online, state.readings["pv_power_w"].value) == (True, 50)
    assert state.readings["soc_pct"].quality is Quality.STALE


def test_a_refusal_a_short_reply_and_a_loss():
    device = Registers(input={0x3102: 5000, 0x3201: 0x10})
    driver = connect("epever-tracer", device)
    power = driver.polls[0].request
    driver.accept(power, [1], 1)
    assert driver.state(1).readings["pv_power_w"] == (50, 0, Quality.GOOD)
    driver.reject(power, Refused(4), 1)
    assert driver.state(1).readings["pv_power_w"].quality is Quality.UNAVAILABLE
    driver.lose("unplugged", 1)
    driver.accept(power, device(power), 1)
    state = driver.state(1)
    assert (state.online, state.problem, state.faults, driver.targets(1)) == (False, "unplugged", (), {})
    assert set(values(state.readings).values()) == {None}


def totals(tmp_path, sequence):
    device = Registers(holding={0: sequence[0]})
    driver = connect(write_profile(tmp_path, HOLDING + "kwh = { address = 0, counter = true }"), device)
    shown = []
    for second, count in enumerate(sequence):
        if count is None:
            driver.lose("gone", second)
            converse(driver.discover(), device)
            continue
        device.set("holding", {0: count})
        shown.append(poll(driver, device, second).readings["kwh"].value)
    return shown, driver, device


def test_a_counter_that_dips_for_a_moment_is_not_believed(tmp_path):
    shown, driver, _ = totals(tmp_path, [500, 0, 0, 501, None, 0, 502])
    assert (shown, driver.state(6).faults) == ([500, None, None, 501, None, 502], ())


def test_a_counter_that_stays_back_is_believed_and_reported_for_a_while(tmp_path):
    shown, driver, device = totals(tmp_path, [500, 0, 0, 0, 1])
    assert (shown, driver.state(4).faults) == ([500, None, None, 0, 1], ("its counter kwh was reset",))
    assert poll(driver, device, 700).faults == ()


def meter(volts=0x4366, watts=0x45E7):
    return Registers(input={0: volts, 0x34: watts, 0x46: 0x4248})


def test_a_meter_whose_values_stand_still_is_frozen_until_one_moves():
    driver = connect("eastron-sdm630", meter())
    assert poll(driver, meter(), 5).signals["meter.frequency_hz"].value == 50
    state = poll(driver, meter(), 5.5)
    assert (state.signals["meter.frequency_hz"].quality, state.online) == (Quality.FROZEN, True)
    assert state.faults == ("its readings have stopped changing",)
    driver.lose("gone", 6)
    converse(driver.discover(), meter())
    assert poll(driver, meter(), 7).signals["meter.frequency_hz"].value is None
    assert poll(driver, meter(volts=0x4367), 8).signals["meter.frequency_hz"].value == 50


def test_a_meter_without_load_is_not_frozen():
    driver = connect("eastron-sdm630", meter(watts=0))
    assert poll(driver, meter(watts=0), 3600).signals["meter.power_w"].value == 0


MODBUS_PROFILES = [name for name in bundled_profiles() if load_profile(name).protocol == "modbus"]
IDENTITIES = {"hydro-governor": 1, "genset-governor": 2, "relay-board": 3}


@pytest.mark.parametrize("name", MODBUS_PROFILES)
@settings(max_examples=10)
@given(random=st.randoms(use_true_random=True))
def test_any_registers_give_plausible_values_or_none(name, random):
    holding = {0: 5} if name == "deye" else {0: [180, 0, 80, 0], 768: 1}
    driver = driver_for(load_profile(name))
    converse(driver.discover(), Registers(input={0: [0x4D42, IDENTITIES.get(name, 0), 1]}, holding=holding))

    def garbage(request):
        top = 1 if request.table in ("coil", "discrete") else 0xFFFF
        return [random.choice([0, top, top // 2 + 1, random.randint(0, top)]) for _ in range(request.length)]

    state = poll(driver, garbage)
    for key, reading in state.readings.items():
        assert (reading.value is None) == (reading.quality is not Quality.GOOD)
        if isinstance(reading.value, float):
            low, high = driver.layout.points[key].plausible or (-1e30, 1e30)
            assert low <= reading.value <= high
    assert all(
        reading.value is None or isinstance(reading.value, float) for reading in state.signals.values()
    )


def dropping(device, unwelcome, error=None):
    def answer(request):
        if unwelcome(request):
            raise error or DeviceError("no answer")
        return device(request)

    return answer


def test_a_device_that_drops_long_reads_is_read_in_short_ones():
    device = Registers(holding={0: 5, 534: [365, 0], 586: [1152, 5124, 21], 672: [900, 800]})
    driver = connect("deye", dropping(device, lambda request: request.length > 8))
    assert max(p.request.length for p in driver.polls) <= 8
    shown = values(driver.state(0).readings)
    assert (shown["soc_pct"], shown["pv_power_w"], shown["energy_total_kwh"]) == (21, 1700, 36.5)
    assert not driver.refused


@pytest.mark.parametrize("error", [DeviceError("no answer"), Refused(4)])
def test_a_register_that_is_ignored_costs_only_its_point_and_is_not_asked_for_again(error):
    def touches_soc(request):
        return request.address <= 0x311A < request.address + request.length

    driver = connect("epever-tracer", dropping(Registers(input={0x3102: 5000}), touches_soc, error))
    assert driver.refused == {"soc_pct"}
    assert values(driver.state(0).readings, ["pv_power_w", "soc_pct"]) == {"pv_power_w": 50, "soc_pct": None}
    assert not any(touches_soc(p.request) for p in driver.polls)
    # As the battery's monitor it is no use without that register, so it is met afresh until it gives it.
    with pytest.raises(DeviceError):
        connect("epever-tracer", dropping(Registers(), touches_soc, error), roles=["battery"])


def test_a_device_that_dies_while_it_is_met_loses_no_points():
    device = Registers()
    with pytest.raises(DeviceError):
        connect("epever-tracer", dropping(device, lambda request: len(device.reads) >= 3))


def test_a_float_too_small_for_any_instrument_is_not_shown():
    # 230.0 is 0x4366_0000. With its words swapped it is 2.4e-41.
    readings = read("eastron-sdm630", Registers(input={0: [0x0000, 0x4366]})).readings
    assert readings["voltage_v"].quality is Quality.IMPLAUSIBLE
