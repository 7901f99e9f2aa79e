"""Siblings, stand-in zeros, missing points and unknown modes, as whole kinds."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.devices.drivers import pi18
from controller.devices.drivers import pi30 as pi30_protocol
from controller.devices.drivers.selection import driver_for, make_driver
from controller.devices.drivers.setup import VITAL_SIGNALS
from controller.devices.profiles.formulas import formula
from controller.devices.profiles.loading import bundled_profiles, load_profile
from controller.devices.protocol import DeviceError
from controller.errors import InputError
from simulators.link import converse
from tests.controller.devices.drivers.test_modbus import HOLDING, dropping
from tests.controller.devices.drivers.test_serial_protocols import CUTS, STATUS, converse_pi30, noise, pieces
from tests.controller.devices.drivers.test_sunspec import device_of, inverter, model
from tests.device_bench import Registers, connect, poll, read, run_link, site_with, values, write_profile
from tests.reported_devices import floats, registers
from tests.simulators.devices.test_twins import linked, twin_of

METER = f"""roles = ["ballast"]
signals."ballast.power_w" = "power_w"
relations.power = {{ holds = "power_w = voltage_v * current_a", slack = 20 }}
{HOLDING}voltage_v = {{ address = 0 }}
current_a = {{ address = 1 }}
power_w = {{ address = 2 }}"""


def test_a_formula():
    rule = formula("a - 2 * b * c <= 0.5*d + 10")
    assert rule.sides({"a": 7.0, "b": 3.0, "c": 4.0, "d": 8.0}.get) == (-17, 14)
    assert rule.sides({"a": 7.0}.get) is None


@settings(max_examples=100)
@given(st.text("ab1.+-*=< ", max_size=14))
def test_any_text_is_a_formula_or_is_refused(text):
    try:
        rule = formula(text)
    except ValueError:
        return
    assert rule.sides(lambda name: 1.0) is not None


def test_a_contradiction_is_withheld_at_once_and_becomes_a_fault_when_it_lasts(tmp_path):
    device = Registers(holding={0: [50, 10, 5000]})
    driver = connect(write_profile(tmp_path, METER), device)
    state = driver.state(0)
    assert (set(values(state.readings).values()), state.signals["ballast.power_w"].value) == ({None}, None)
    assert "power_w = voltage_v * current_a does not hold" in state.notes[0]
    assert (state.faults, poll(driver, device, 31).faults) == ((), state.notes)
    device.set("holding", {2: 510})
    state = poll(driver, device, 32)
    assert (state.readings["power_w"].value, state.faults, state.notes) == (510, (), ())


def test_a_load_step_between_two_registers_costs_no_reading(tmp_path):
    device = Registers(holding={0: [50, 10, 500]})
    driver = connect(write_profile(tmp_path, METER), device)
    shown = []
    for turn, watts in enumerate([2000, 500, 2000, 2000, 2000], 1):
        device.set("holding", {2: watts})
        shown.append(poll(driver, device, 10 * turn).readings["power_w"].value)
    assert shown == [2000, 500, 2000, 2000, None]


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ('relations.r = { holds = "a == b" }', "not a formula"),
        ('relations.r = { holds = "a = c" }', 'no point "c"'),
        ('relations.r = { holds = "a = b", not_all_zero = ["a"] }', "exactly one"),
        ('relations.r = { fails_when = { a = "off" } }', "lowest, highest"),
        ("exceptions.e.points.c = { scale = 2 }", 'no point "c"'),
        ("exceptions.e.points.a = { scale = 0 }", "zero or absurd"),
        ('exceptions.e = { told_by = ["a = b"], points.a = { type = "s16" } }', "only these keys"),
        ('exceptions.e = { withholds_points = ["a"] }', "ruled_out_by"),
    ],
)
def test_mistakes_in_relations_and_exceptions_are_named(tmp_path, text, place):
    with pytest.raises(InputError, match=place):
        load_profile(
            write_profile(tmp_path, f"{text}\n{HOLDING}a = {{ address = 0 }}\nb = {{ address = 1 }}")
        )


IDLE_DEYE = {0: 3, 59: 2, 157: 2300, 169: 85, 178: 85, 183: 5300, 184: 60, 193: 5000}


def test_a_deyes_load_is_empty_until_its_step_is_known():
    device = registers(IDLE_DEYE)
    driver = connect("deye", device)
    state = driver.state(0)
    assert values(state.readings, ["load_power_w", "battery_current_a"]) == {
        "load_power_w": None,
        "battery_current_a": 0,
    }
    assert "Name its variant in the site file" in state.notes[0]
    device.set("holding", {190: 1060, 191: 200})
    poll(driver, device, 1)
    driver.lose("gone", 2)
    converse(driver.discover(), device)
    assert poll(driver, registers(IDLE_DEYE), 3).signals["inverter.load_w"].value == 850


@pytest.mark.parametrize(("variant", "watts"), [("single-phase", 85), ("tenfold-load", 850)])
def test_the_site_file_can_name_the_sibling(variant, watts):
    driver, device = (
        make_driver(site_with({"it": {"profile": "deye", "variant": variant}}), "it"),
        registers(IDLE_DEYE),
    )
    converse(driver.discover(), device)
    assert poll(driver, device).signals["inverter.load_w"].value == watts


def test_a_sibling_that_was_told_wrongly_is_put_right():
    driver = connect("deye", registers(IDLE_DEYE | {190: 1060, 191: 200}))
    for now_s in (11, 22, 33):
        state = poll(driver, registers(IDLE_DEYE | {190: 1060, 191: 2000}), now_s)
    assert (driver.exceptions, state.readings["battery_current_a"].value) == ((), -20)


@pytest.mark.parametrize(
    ("code", "variant"),
    [(0x104, "single-phase"), *((code, "three-phase-high-voltage") for code in (7, 8, 0x600, 0x602))],
)
def test_deye_types(code, variant):
    assert connect("deye", Registers(holding={0: code})).variant == variant


def test_a_deye_of_a_new_type_is_read_as_far_as_is_sure_and_never_written():
    state = read("deye", registers({0: 0x700, 500: 2, 587: 5124, 588: 60, 638: 5000, 644: 2300, 672: 90}))
    shown = values(state.readings, ["voltage_v", "battery_voltage_v", "pv_power_w"])
    assert (shown, state.controls) == (
        {"voltage_v": 230, "battery_voltage_v": None, "pv_power_w": None},
        set(),
    )
    assert "device_type reads 1792" in state.notes[0]


@pytest.mark.parametrize(
    "use",
    [
        "deye", "epever-tracer", "midnite-classic", "sunspec pv", "sunspec meter", "sunspec battery",
        "victron-gx inverter", "victron-gx pv", "studer-xtender inverter", "studer-xtender battery",
        "growatt-spf", "srne-hybrid", "must-pv18", "renogy-rover", "smartgen-hgm",
        "morningstar-tristar-pwm pv", "morningstar-tristar-mppt", "sma-sunny-island", "dse-gencomm",
    ],
)  # fmt: skip
def test_a_device_that_sends_only_zeros_gives_no_signal_and_no_reset(use):
    link, plant = linked(use)
    run_link(link, plant, 1)
    link.set_fault("it", "zeros")
    for _ in range(4):
        plant.now_s += 30
        state = run_link(link, plant, 1)["it"]
    assert set(values(state.signals).values()) == {None}
    assert not any("reset" in fault for fault in state.faults)
    link.set_fault("it", None)
    plant.now_s += 30
    state = run_link(link, plant, 1)["it"]
    assert (None in values(state.signals).values(), state.faults) == (False, ())


def test_a_sunspec_battery_that_is_really_empty_is_shown():
    storage = {"SoC": 0, "WHRtg": 10_000, "WH_SF": 0, "Pct_SF": 0}
    assert read("sunspec", device_of(model(713, **storage))).readings["soc_pct"].value == 0


def test_a_battery_in_fine_steps_is_there_and_goes_before_a_hollow_one():
    battery = model(802, SoC=9970, SoC_SF=-2, V=6613, V_SF=-1)
    signals = read("sunspec", device_of(model(713, SoC=0, Pct_SF=0), battery)).signals
    assert signals["battery.soc_pct"].value == 99.7


def counted(tmp_path, counts):
    device = Registers(holding={0: counts[0]})
    driver = connect(write_profile(tmp_path, HOLDING + "total_kwh = { address = 0, counter = true }"), device)
    shown = []
    for turn, count in enumerate(counts):
        device.set("holding", {0: count})
        shown.append(poll(driver, device, 10 * turn).readings["total_kwh"].value)
    return shown, driver.state(10 * turn).faults


@pytest.mark.parametrize("glitch", [[9000], [9000] * 4, [0] * 5, [0, 9000, 0, 9000, 0, 9000, 0, 9000]])
def test_a_counters_glitch_is_neither_energy_nor_a_reset(tmp_path, glitch):
    assert counted(tmp_path, [500, *glitch, 501]) == ([500, *[None] * len(glitch), 501], ())


def test_a_leap_that_lasts_is_believed(tmp_path):
    assert counted(tmp_path, [500, *[9000] * 7]) == ([500, *[None] * 6, 9000], ())


def test_the_twins_glitch_is_hidden():
    link, plant = linked("epever-tracer")
    plant.now_s = 280
    link.set_fault("it", "counter-glitch")
    shown = [run_link(link, plant, 10)["it"] for _ in range(8)]
    assert {state.readings["energy_total_kwh"].value for state in shown} == {1234, None}
    assert shown[-1].faults == ()


MAPS = [
    name
    for name in bundled_profiles()
    if load_profile(name).protocol == "modbus" and load_profile(name).roles
]


@pytest.mark.parametrize("name", MAPS)
def test_silence_on_any_one_point_costs_the_device_only_if_its_role_needs_it(name):
    twin, _ = twin_of(name)
    profile, layout = load_profile(name), connect(name, twin.read).layout
    vital = {signal.point for key, signal in layout.signals.items() if key in VITAL_SIGNALS}
    for _ in range(3):
        vital |= {other for point in vital for other in layout.points[point].inputs}
    vital |= {*profile.identity, *(variant.when.point for variant in profile.variants.values())}
    needed = {
        (layout.points[p].table, at)
        for p in vital & layout.points.keys()
        for at in layout.points[p].registers
    }
    spare = {(p.table, p.address) for p in layout.points.values() if p.address is not None} - needed
    for table, address in sorted(spare)[:: max(1, len(spare) // 6)]:

        def touches(request, table=table, address=address):
            return request.table == table and 0 <= address - request.address < request.length

        assert read(name, dropping(twin.read, touches)).online, address


def test_a_sunspec_device_that_is_silent_past_its_last_model_is_read():
    device = device_of(inverter(), end=())
    answer = dropping(device, lambda request: request.address >= 40054)
    assert read("sunspec", answer).readings["power_w"].value == 10800


def test_a_first_sdm72_that_ignores_what_it_lacks_is_read():
    answer = dropping(floats({0x34: 6452}, 0), lambda request: request.address < 0x34)
    assert read("eastron-sdm72", answer).signals["meter.power_w"].value == 6452


def test_a_gx_counts_pv_on_its_inputs_too():
    device = Registers(holding={808: 300, 811: 200, 816: 50, 840: 524, 850: 1000})
    assert read("victron-gx", device, roles=["pv"]).signals["pv.power_w"].value == 1550


def test_a_second_inverter_in_one_sunspec_map_is_not_passed_over_in_silence():
    assert "model 103 2 times" in read("sunspec", device_of(inverter(), inverter())).notes[0]


def test_an_unused_pv_input_does_not_empty_the_total():
    device = device_of(model(160, 3, DCW_SF=0, **{"DCW.1": 700, "DCW.2": 500}))
    assert read("sunspec", device).readings["pv_power_w"].value == 1200


def test_an_unknown_mode_is_no_fault_but_an_unknown_error_is(tmp_path):
    points = 'mode = { address = 0, states = { 1 = "bad" }, fault_states = [1] }\n'
    points += 'error = { address = 1, states = { 0 = "none" }, error_code = true }'
    state = read(write_profile(tmp_path, HOLDING + points), Registers(holding={0: [7, 8]}))
    assert (state.readings["mode"].value, state.faults) == ("unlisted code 7", ("error: unlisted code 8",))


def pi30(**answers):
    driver = driver_for(load_profile("voltronic-pi30"))
    return [converse_pi30(driver, now_s, **({"QPIGS": STATUS} | answers)) for now_s in (0, 2, 4)][-1]


@pytest.mark.parametrize(("mode", "online"), [("Y", 1), ("C", 0), ("D", 0), ("Z", None)])
def test_no_mode_of_a_pi30_but_f_is_a_fault(mode, online):
    state = pi30(QMOD=mode)
    assert (state.faults, state.signals["inverter.online"].value) == ((), online)
    assert state.signals["inverter.frequency_hz"].value == 49.9


def test_a_pi30_on_its_input_does_not_pass_its_load_for_its_own_power():
    signals = values(pi30(QMOD="L").signals)
    assert (signals["inverter.power_w"], signals["inverter.load_w"]) == (None, 499)


def test_a_second_input_of_unknown_form_empties_the_total_and_a_missing_one_is_no_zero():
    state = pi30(QPIGS2="01.0 202.0 00205 7 7")
    assert (state.signals["pv.power_w"].value, "unknown form" in state.notes[0]) == (None, True)
    assert values(pi30().readings, ["pv2_power_w", "pv_total_power_w"]) == {
        "pv2_power_w": None,
        "pv_total_power_w": 226,
    }


@pytest.mark.parametrize(("pv_w", "yield_wh"), [(150, 450), (1500, 4500)])
def test_a_revo_that_cannot_be_told_shows_nothing_wrong(pv_w, yield_wh):
    status = f"221.0 49.9 221.0 49.9 0750 0707 012 401 52.10 012 080 0026 {pv_w} 210.0 52.10 {yield_wh}"
    signals = values(pi30(QPIGS=f"{status} 00010000 00 00 00000 010").signals)
    assert (signals["pv.power_w"], signals["battery.current_a"], signals["battery.soc_pct"]) == (
        None,
        None,
        80,
    )


def test_a_pi30_without_a_battery_has_no_charge():
    assert pi30(QPIGS=STATUS.replace("54.30", "00.00")).signals["battery.soc_pct"].value is None


def test_pi18_frames_as_recorded():
    assert pi18.query_frame("GS") == bytes.fromhex("5e 50 30 30 35 47 53 58 14 0d")
    assert pi18.ReplyParser().feed(bytes.fromhex("5e 44 30 30 35 30 35 d9 9f 0d")) == ["05"]
    assert pi18.ReplyParser().feed(pi18.frame("^D00605")) == [None]


@settings(max_examples=100)
@given(noise(b"^", b"^D1", b"^0", b"\r", b"x" * 300, pi18.data_frame("1,2,3")[:-2]), CUTS)
def test_pi18_survives_any_bytes_split_anywhere(junk, cuts):
    parser, found = pi18.ReplyParser(), []
    for piece in pieces(junk + pi18.data_frame("2312,500"), cuts):
        found += parser.feed(piece)
        assert parser.held_bytes <= pi30_protocol.MAX_REPLY_BYTES
    assert found[-1] == "2312,500"


@pytest.mark.parametrize(
    ("profile", "device", "other"),
    [
        ("eastron-sdm120", floats({0: 230, 2: 231, 0x0C: 900}, 0), "eastron-sdm630"),
        ("pzem-017", Registers(input={0: [2301, 0, 0, 0, 0, 900, 0, 500]}), "pzem-016"),
        ("pzem-016", Registers(input={0: [2650, 100, 265, 0, 900, 0, 0, 0]}), "pzem-017"),
        ("renogy-rover", Registers(holding={0x100: [80, 520, 200], 0x216: 2300}), "srne-hybrid"),
        ("chint-dtsu666", floats({0x2000: 230}, 0, "holding"), "DDSU666"),
    ],
)
def test_a_sibling_is_refused_by_name(profile, device, other):
    with pytest.raises(DeviceError, match=other):
        read(profile, device)
