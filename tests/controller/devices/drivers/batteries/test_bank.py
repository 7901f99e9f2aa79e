"""Batteries on a simulated line, and their parsers on any bytes."""

import asyncio

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.devices.drivers.batteries import ascii_family, daly, jbd
from controller.devices.drivers.batteries.bank import bank_values
from controller.devices.drivers.batteries.dialect import FrameFinder, with_crc
from controller.devices.drivers.batteries.driver import DIALECTS
from controller.devices.drivers.selection import driver_for
from controller.devices.profiles.loading import load_profile
from simulators.devices.twins import make_twin
from simulators.link import VirtualLink
from simulators.wire.faults import Fault
from tests.controller.devices.transport.test_framing import cuts, pieces
from tests.device_bench import PosedPlant, run_link, site_with
from tests.fleet_bench import PORT, running
from tests.wire_bench import in_virtual_time

BANKS = ["pylontech", "seplos-v2", "pace", "jbd-up", "jk-pb"]
MODBUS = ["seplos-v3", "seplos-v3-bank", "pace-modbus"]
# What the posed plant's battery is doing.
POSE = {"voltage_v": 50.4, "current_a": -31, "soc_pct": 64, "temperature_c": -7}
POSE |= {"charge_limit_a": 80, "discharge_limit_a": 160, "may_charge": 1, "may_discharge": 1}


def linked(profile, **device):
    plant = PosedPlant()
    return VirtualLink(site_with({"it": {"profile": profile, **device}}), plant), plant


def signals_of(state):
    return {key.removeprefix("battery."): reading.value for key, reading in state.signals.items()}


@pytest.mark.parametrize(
    ("profile", "device"), [*((name, {}) for name in (*DIALECTS, *MODBUS)), ("jk-pb", {"unit": 0})], ids=str
)
def test_the_packs_together_show_the_plants_battery(profile, device):
    link, plant = linked(profile, **device)
    state = run_link(link, plant, 20)["it"]
    shown = signals_of(state)
    assert {"may_charge", "may_discharge", "soc_pct"} <= shown.keys()
    assert shown == pytest.approx({key: POSE[key] for key in shown}, abs=0.35)
    assert not state.faults
    assert not state.controls


@pytest.mark.parametrize("profile", DIALECTS)
def test_a_cut_off_is_a_fault_and_forbids_charging_and_nonsense_is_no_value(profile):
    link, plant = linked(profile)
    link.set_fault("it", "overheated")
    state = run_link(link, plant, 20)["it"]
    (fault,) = state.faults
    assert "too hot to charge" in fault
    shown = signals_of(state)
    assert (shown["may_charge"], shown["may_discharge"], shown.get("charge_limit_a", 0)) == (0, 1, 0)
    link.set_fault("it", "nonsense")
    shown = signals_of(run_link(link, plant, 40)["it"])
    assert (shown["voltage_v"], shown["soc_pct"]) == (None, None)


@pytest.mark.parametrize(
    ("profile", "device"), [*((name, {}) for name in BANKS), ("jk-pb", {"unit": 0})], ids=str
)
@pytest.mark.parametrize("from_the_start", [False, True])
def test_a_silent_pack_is_a_fault_and_the_others_current_is_not_the_banks(profile, device, from_the_start):
    link, plant = linked(profile, **device, **({"packs": 4} if from_the_start else {}))
    if not from_the_start:
        run_link(link, plant, 20)

    link.set_fault("it", "pack-silent")
    state = run_link(link, plant, 20)["it"]
    assert len(state.faults) == 1
    shown = signals_of(state)
    assert (shown["current_a"], shown["soc_pct"], shown["may_discharge"]) == (
        None,
        pytest.approx(64, abs=0.1),
        1,
    )
    link.set_fault("it", None)
    state = run_link(link, plant, 20)["it"]
    assert (state.faults, signals_of(state)["current_a"]) == ((), pytest.approx(-31, abs=0.35))


def test_the_weakest_willing_pack_sets_the_limit():
    pack = {
        "voltage_v": 50,
        "current_a": 0,
        "soc_pct": 50,
        "full_ah": 50,
        "may_charge": 1,
        "charge_limit_a": 25,
    }
    full = pack | {"may_charge": 0, "soc_pct": 100, "full_ah": 100}
    bank = bank_values([pack, pack | {"charge_limit_a": 10}, full], complete=True)
    assert (bank["may_charge"], bank["charge_limit_a"], bank["soc_pct"]) == (1, 20, 75)
    assert bank_values([full], complete=True)["charge_limit_a"] == 0
    assert "may_charge" not in bank_values([full], complete=False)


@pytest.mark.parametrize("profile", DIALECTS)
@in_virtual_time
async def test_a_bad_line_gives_no_wrong_value(profile):
    buses = {"it": {"kind": "serial", "port": PORT}}
    site, plant = site_with({"it": {"profile": profile, "packs": 2}}, buses=buses), PosedPlant()
    async with running(site, {"it": make_twin(site, "it", plant)}) as r:
        r.wire.inject_at_random(0.2, [fault for fault in Fault if fault is not Fault.HANG_UP])
        given_values = 0
        for _ in range(40):
            await asyncio.sleep(2)
            shown = {key: value for key, value in signals_of(r.devices["it"]).items() if value is not None}
            shown = {key: value for key, value in shown.items() if "limit" not in key or value > POSE[key]}
            assert shown == pytest.approx({key: POSE[key] for key in shown}, abs=0.35)
            given_values += "current_a" in shown
        assert given_values > 25


def test_the_rack_protocol_is_never_sent_to_a_charger_that_it_would_erase():
    driver, sent = driver_for(load_profile("jbd-up")), set()
    for step in range(100):
        if request := driver.request(step / 2):
            sent.add(request[1])
            driver.receive(with_crc(request[:2] + b"\x10" + b"  RNG-CTRL-RVR40"), step / 2)
    assert sent == {3}
    assert "charge controller" in driver.state(50).problem


def status_frame(name):
    twin = make_twin(site_with({"it": {"profile": name}}), "it", PosedPlant())
    return twin.receive(DIALECTS[name].status(load_profile(name).link.unit).request)


FRAMES = {name: status_frame(name) for name in DIALECTS}


@pytest.mark.parametrize("name", DIALECTS)
@settings(max_examples=15)
@given(data=st.data(), at=cuts)
def test_the_parser_survives_any_bytes_and_takes_the_next_frame(name, data, at):
    good, finder = FRAMES[name], FrameFinder(DIALECTS[name])
    scraps = st.binary(max_size=40) | st.integers(1, len(good) - 1).map(lambda size: good[:size])
    garbage = b"".join(data.draw(st.lists(scraps, max_size=20))) * 4
    for piece in pieces(garbage, at):
        finder.feed(piece)
        assert len(finder.pending) <= DIALECTS[name].longest
    # A scrap and the head of a frame can pass a weak sum together, so the second frame is the sure one.
    assert [frame for piece in pieces(good * 2, at) for frame in finder.feed(piece)][-1] == good


@pytest.mark.parametrize("name", DIALECTS)
@settings(max_examples=15)
@given(data=st.data())
def test_any_content_in_a_sound_frame_gives_plausible_values_or_none(name, data):
    good, profile = FRAMES[name], load_profile(name)
    body = bytes.fromhex(good[13:-5].decode()) if good[0] == 0x7E else good[8 if name == "jbd-up" else 3 :]
    changes = data.draw(st.dictionaries(st.integers(0, len(body) - 1), st.integers(0, 255), max_size=8))
    body = bytes(changes.get(place, byte) for place, byte in enumerate(body))
    short = body[: data.draw(st.sampled_from([len(body), len(body), 1, len(body) // 2]))]
    frame = {
        "daly": lambda: daly.frame(1, 0x90, body[1:9]),
        "jbd": lambda: jbd.frame(3, 0, short[1:]),
        "jbd-up": lambda: with_crc(good[:7] + bytes((len(short),)) + short),
        "jk-pb": lambda: with_crc(good[:3] + body[:-2]),
    }.get(name, lambda: ascii_family.frame(int(good[1:3], 16), profile.link.unit, 0, short))()
    driver = driver_for(profile)
    for step in range(30):
        if driver.request(step):
            driver.receive(frame, step)
    for key, reading in driver.state(30).readings.items():
        low, high = driver.layout.points[key].plausible or (-1e30, 1e30)
        assert not isinstance(reading.value, float) or low <= reading.value <= high
