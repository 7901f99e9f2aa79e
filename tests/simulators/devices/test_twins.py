"""Each twin shows the plant, refuses what the real device refuses, and can go wrong as they do."""

import re
from pathlib import Path

import pytest

from controller.devices.drivers.selection import recognise
from controller.devices.profiles.loading import bundled_profiles, load_profile
from controller.devices.protocol import ReadRequest, Refused, WriteRequest
from controller.errors import InputError
from controller.snapshot import Command, Quality
from simulators.devices.twins import make_twin
from simulators.link import VirtualLink, converse
from tests.device_bench import PosedPlant, Registers, read, run_link, site_with, values, write_profile

TRUTH = {
    "meter.power_w": 7400, "meter.frequency_hz": 49.8, "meter.voltage_v": 230, "turbine.frequency_hz": 49.8,
    "turbine.power_w": 6200, "turbine.gate_pct": 48.37, "turbine.forebay_level_pct": 97.25,
    "turbine.online": 1, "turbine.tripped": 0, "ballast.power_w": 2400, "ballast.duty_pct": 15,
    "ballast.setpoint_w": 2500, "inverter.power_w": 3600, "inverter.frequency_hz": 49.8,
    "inverter.voltage_v": 230, "inverter.load_w": 7400, "inverter.setpoint_w": 0, "inverter.online": 1,
    "inverter.tripped": 0, "battery.soc_pct": 64, "battery.voltage_v": 50.4, "battery.current_a": -31,
    "battery.temperature_c": -7, "battery.charge_limit_a": 80, "battery.discharge_limit_a": 160,
    "pv.power_w": 2100, "pv.limited": 0, "wind.power_w": 1300, "genset.power_w": 11_000,
    "genset.frequency_hz": 49.8, "genset.running": 1, "genset.auto": 1, "genset.tripped": 0,
    "genset.fuel_pct": 72, "genset.voltage_v": 230, "turbine.voltage_v": 230, "genset.connected": 1,
    **{f"meter.power_l{n}_w": 7400 / 3 for n in (1, 2, 3)},
    **{f"meter.voltage_l{n}_v": 230 for n in (1, 2, 3)},
}  # fmt: skip

USES = [
    "deye inverter battery pv", "dse-gencomm genset", "eastron-sdm120 meter", "eastron-sdm120 wind",
    "eastron-sdm630 meter", "eastron-sdm630 turbine", "epever-tracer pv", "epever-tracer battery",
    "hydro-governor turbine ballast", "midnite-classic pv battery", "midnite-classic wind",
    "morningstar-tristar-mppt pv battery", "morningstar-tristar-pwm pv", "morningstar-tristar-pwm battery",
    "sma-sunny-island inverter battery genset", "sunspec inverter battery", "sunspec pv", "sunspec meter",
    "sunspec battery", "sunspec wind", "victron-gx battery pv meter", "victron-gx inverter", "victron-gx pv",
    "victron-vedirect pv", "victron-vedirect battery", "victron-vedirect wind", "voltronic-pi30 battery pv",
    "studer-xtender inverter", "studer-xtender battery", "pzem-017 ballast", "pzem-017 wind",
    "pzem-016 meter", "eastron-sdm72 meter", "chint-dtsu666 meter", "carlo-gavazzi-em340 meter",
    "renogy-rover pv", "growatt-spf pv battery inverter", "srne-hybrid pv battery inverter",
    "must-pv18 pv inverter", "voltronic-pi18 pv battery inverter", "smartgen-hgm genset",
    "victron-vedirect inverter", "victron-vedirect ballast",
]  # fmt: skip


def linked(use, **pose):
    profile, *roles = use.split()
    plant = PosedPlant(**pose)
    return VirtualLink(site_with({"it": {"profile": profile, "roles": roles or None}}), plant), plant


@pytest.mark.parametrize("use", USES)
def test_a_twin_shows_the_plant_through_its_driver_and_never_looks_frozen(use):
    link, plant = linked(use)
    run_link(link, plant, 6)
    for _ in range(12):
        plant.now_s += 30
        state = run_link(link, plant, 1)["it"]
    assert state.signals
    shown = values(state.signals)
    if use in ("victron-vedirect pv", "victron-vedirect inverter"):  # Only its monitors send a temperature.
        assert shown.pop("battery.temperature_c") is None
    assert shown == pytest.approx({key: TRUTH[key] for key in shown}, rel=0.002)
    assert (state.online, state.faults) == (True, ())
    assert not state.notes or use.startswith("victron-vedirect")
    assert [name for name, reading in state.readings.items() if reading.quality is Quality.IMPLAUSIBLE] == []


@pytest.mark.parametrize(
    ("use", "pose", "fault"),
    [
        ("hydro-governor", {"turbine_phase": "tripped", "turbine_trip": "low-water"}, "low water"),
        ("sunspec inverter", {"inverter_phase": "tripped", "inverter_trip": "overload"}, "fault"),
        ("deye", {"inverter_phase": "tripped", "inverter_trip": "overload"}, "F18 AC over-current"),
        ("voltronic-pi30", {"inverter_phase": "tripped", "inverter_trip": "overload"}, "overloaded"),
        ("victron-gx inverter", {"inverter_phase": "tripped", "inverter_trip": "overload"}, "overloaded"),
        ("sma-sunny-island", {"inverter_phase": "tripped"}, "fault"),
        ("dse-gencomm", {"genset_phase": "tripped"}, "shutdown alarm"),
    ],
)
def test_a_trip_shows_as_a_flag_and_in_words(use, pose, fault):
    state = run_link(*linked(use, **pose), 1)["it"]
    flags = {key.partition(".")[2]: reading.value for key, reading in state.signals.items()}
    assert (flags["tripped"], flags.get("online", flags.get("running"))) == (1, 0)
    assert fault in state.faults


@pytest.mark.parametrize(
    "use", [use for use in USES if use.endswith(" pv") and "pi30" not in use and "deye" not in use]
)
def test_pv_that_is_held_back_says_so(use):
    assert run_link(*linked(use, pv_available_kw=3), 1)["it"].signals["pv.limited"].value == 1


def test_devices_in_one_role_share_it_and_their_setpoints_add_up():
    devices = {name: {"profile": "sunspec", "roles": ["inverter"]} for name in "ab"}
    plant = PosedPlant()
    link = VirtualLink(site_with(devices), plant)
    states = run_link(link, plant, 1, [Command(name, "inverter.setpoint_w", 700, "") for name in "ab"])
    assert [state.signals["inverter.power_w"].value for state in states.values()] == [1800, 1800]
    assert plant.acts[-1][1:] == ("inverter.setpoint_w", 1400)


def twin_of(use, variant=None, **pose):
    profile, *roles = use.split()
    plant = PosedPlant(**pose)
    return make_twin(
        site_with({"it": {"profile": profile, "roles": roles or None}}), "it", plant, variant
    ), plant


def test_an_independent_master_finds_the_makers_encoding():
    epever, _ = twin_of("epever-tracer")
    assert epever.read(ReadRequest("input", 0x3100, 16))[2:5] == [210_000 & 0xFFFF, 210_000 >> 16, 5040]
    assert epever.read(ReadRequest("input", 0x3110, 1)) == [65536 - 700]
    assert twin_of("eastron-sdm630")[0].read(ReadRequest("input", 0x34, 2)) == [0x45E7, 0x4000]
    assert twin_of("morningstar-tristar-mppt")[0].read(ReadRequest("input", 0, 4)) == [180, 0, 80, 0]


@pytest.mark.parametrize(
    ("use", "request_", "code"),
    [
        ("epever-tracer", ReadRequest("holding", 0x3100, 1), 2),
        ("epever-tracer", WriteRequest(6, 0x9008, (1,)), 1),
        ("eastron-sdm630", ReadRequest("input", 1, 2), 2),
        ("eastron-sdm630", ReadRequest("input", 0, 3), 2),
        ("eastron-sdm120", ReadRequest("input", 0, 82), 3),
        ("deye", WriteRequest(6, 43, (1,)), 1),
        ("deye", WriteRequest(16, 54, (1,)), 2),
        ("dse-gencomm", WriteRequest(16, 4104, (35732,)), 2),
        ("dse-gencomm", WriteRequest(16, 4104, (35732, 0)), 3),
        ("dse-gencomm", ReadRequest("input", 1024, 1), 1),
        ("hydro-governor", WriteRequest(16, 0, (10_001,)), 3),
        ("hydro-governor", WriteRequest(16, 0, (5000, 0xFFFF, 0)), 3),
        ("sunspec pv", ReadRequest("holding", 40000, 126), 3),
        ("sunspec pv", ReadRequest("holding", 0, 2), 2),
        ("sunspec pv", WriteRequest(6, 40084, (1,)), 2),
        ("victron-gx battery", ReadRequest("holding", 771, 1), 10),
        ("victron-gx battery", ReadRequest("holding", 840, 10), 2),
    ],
)
def test_refusals(use, request_, code):
    twin, plant = twin_of(use)
    with pytest.raises(Refused) as raised:
        twin.read(request_) if isinstance(request_, ReadRequest) else twin.write(request_)
    assert (raised.value.code, plant.acts) == (code, [])


def test_sdm120_answers_the_block_that_a_real_meter_answered():
    assert len(twin_of("eastron-sdm120")[0].read(ReadRequest("input", 0, 80))) == 80


def test_a_sunspec_setpoint_acts_only_when_enabled_and_reverts_after_its_own_timer():
    twin, plant = twin_of("sunspec inverter")
    controls = 40002 + 68 + 155 + 52 + 19

    def write(offset, *words):
        twin.write(WriteRequest(16, controls + offset, words))

    write(24, 0, 900)
    assert plant.acts == []
    write(22, 1)
    plant.now_s = 5000
    twin.tick()
    write(31, 0, 3)
    write(24, 0, 800)
    plant.now_s = 5003
    assert twin.read(ReadRequest("holding", controls + 22, 1)) == [0]
    assert [(at, value) for at, _, value in plant.acts] == [(0, 900), (5000, 800), (5003, None)]


@pytest.mark.parametrize("variant", load_profile("deye").variants)
def test_every_deye_variant_is_told_by_its_type_register(variant):
    twin, _ = twin_of("deye", variant)
    signals = values(read("deye", twin.read).signals)
    assert signals == pytest.approx({key: TRUTH[key] for key in signals}, rel=0.01)


@pytest.mark.parametrize(
    ("use", "seconds"),
    [
        ("hydro-governor", 3),
        ("eastron-sdm630", 8),
        ("relay-board", 10),
        ("sunspec inverter", 62),
        ("victron-vedirect pv", 122),
    ],
)
def test_a_frozen_device_is_found_out_and_trusted_again_once_mended(use, seconds):
    link, plant = linked(use)
    run_link(link, plant, 2)
    link.set_fault("it", "frozen")
    state = run_link(link, plant, seconds)["it"]
    assert state.faults == ("its readings have stopped changing",)
    assert set(values(state.readings).values()) == {None}
    link.set_fault("it", None)
    assert run_link(link, plant, 3)["it"].faults == ()


@pytest.mark.parametrize("use", ["epever-tracer", "victron-vedirect pv"])
def test_a_counter_reset_is_held_back_and_then_reported(use):
    link, plant = linked(use)
    assert run_link(link, plant, 1)["it"].readings["energy_total_kwh"].value == 1234
    link.set_fault("it", "counter-reset")
    plant.state.pv_energy_kwh += 2
    shown = [run_link(link, plant, 0.5)["it"] for _ in range(200)]
    assert list(dict.fromkeys(state.readings["energy_total_kwh"].value for state in shown))[-2:] == [None, 2]
    assert shown[-1].faults == ("its counter energy_total_kwh was reset",)


@pytest.mark.parametrize(
    ("use", "fault"),
    [
        ("sunspec pv", "shifting-scale"),
        ("victron-vedirect pv", "hex-inside-block"),
        ("victron-vedirect pv", "hex-unterminated"),
    ],
)
def test_faults_that_must_cost_no_reading(use, fault):
    link, plant = linked(use)
    link.set_fault("it", fault)
    for step in range(40):
        plant.state.pv_kw = plant.state.pv_available_kw = 1 + step / 100
        state = run_link(link, plant, 1)["it"]
        assert state.signals["pv.power_w"].value == pytest.approx(1000 + 10 * step)
        assert state.faults == ()


def test_the_shifting_scale_really_shifts():
    twin, _ = twin_of("sunspec pv")
    twin.set_fault("shifting-scale")
    assert {tuple(twin.read(ReadRequest("holding", 40084, 2))) for _ in range(20)} == {(2100, 0), (210, 1)}


def test_an_inverter_that_answers_nak_to_everything_shows_nothing():
    link, plant = linked("voltronic-pi30")
    run_link(link, plant, 6)
    link.set_fault("it", "nak")
    assert set(values(run_link(link, plant, 2)["it"].signals).values()) == {None}
    assert not run_link(link, plant, 15)["it"].online


def test_nonsense_is_caught_by_the_ranges_except_for_a_believable_frequency():
    link, plant = linked("eastron-sdm630")
    link.set_fault("it", "nonsense")
    shown = [values(run_link(link, plant, 0.5)["it"].signals) for _ in range(40)]
    assert {signals["meter.power_w"] for signals in shown} == {None}
    frequencies = {signals["meter.frequency_hz"] for signals in shown}
    assert None in frequencies
    assert len(frequencies) > 20


def test_a_fault_that_a_device_cannot_have_is_refused():
    link, _ = linked("eastron-sdm630")
    with pytest.raises(InputError, match="Choose one of: frozen"):
        link.set_fault("it", "nak")
    with pytest.raises(InputError, match='no device "meter"'):
        link.set_fault("meter", "silent")


def test_the_profile_in_the_docs_gets_a_twin_through_its_roles(tmp_path):
    page = (Path(__file__).parents[3] / "docs/profiles.md").read_text()
    path = write_profile(tmp_path, re.findall(r"```toml\n(version = 1\n.*?)```", page, re.DOTALL)[0])
    link, plant = linked(str(path))
    commands = [Command("it", "turbine.gate_pct", 60, ""), Command("it", "turbine.run", 0, "")]
    signals = values(run_link(link, plant, 1, commands)["it"].signals)
    assert signals == pytest.approx({key: TRUTH[key] for key in signals}, rel=0.002)
    assert run_link(link, plant, 70)["it"].faults == ()
    plant.state.turbine_phase = "tripped"
    assert run_link(link, plant, 1)["it"].signals["turbine.tripped"].value == 1
    assert [act[1:] for act in plant.acts] == [
        ("turbine.gate_pct", 60),
        ("turbine.run", 0),
        ("turbine.gate_pct", None),
    ]


MODBUS_PROFILES = [name for name in bundled_profiles() if not load_profile(name).serial]


def matches(answer):
    found = [converse(recognise(load_profile(name)), answer) for name in MODBUS_PROFILES]
    return sorted(filter(None, found), key=lambda match: -match.score)


@pytest.mark.parametrize("name", MODBUS_PROFILES)
def test_each_twin_is_recognised_as_itself_by_reading_alone(name):
    twin, _ = twin_of(name)
    best, *others = matches(twin.read)
    assert best.profile.name == name
    assert all(other.score < best.score for other in others)


@pytest.mark.parametrize("blank", [0, None])
def test_a_blank_device_is_recognised_as_nothing(blank):
    assert [match.profile.name for match in matches(Registers(blank)) if match.score > 0.3] == []
