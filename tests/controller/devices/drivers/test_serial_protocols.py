"""VE.Direct and PI30."""

from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.devices.drivers import pi30, vedirect
from controller.devices.drivers.selection import driver_for, make_driver
from controller.devices.profiles.loading import load_profile
from controller.snapshot import Quality
from tests.device_bench import site_with, values

FIELDS = {"PID": "0x203", "V": "26201", "I": "-1500", "SOC": "839", "T": "---", "Relay": "Off", "AR": "5"}
STATUS = (
    "000.0 00.0 230.1 49.9 0551 0499 006 398 54.30 000 061 0039 01.0 214.4 00.00 00012 "
    "00010110 00 00 00226 010"
)


def block(fields=FIELDS):
    text = "".join(f"\r\n{label}\t{value}" for label, value in fields.items()).encode() + b"\r\nChecksum\t"
    return text + bytes([-sum(text) % 256])


def pieces(data, cuts):
    edges = [0, *sorted(cut % (len(data) + 1) for cut in cuts), len(data)]
    return [data[start:end] for start, end in pairwise(edges)]


def noise(*fragments):
    return st.lists(st.binary(max_size=40) | st.sampled_from(fragments), max_size=20).map(b"".join)


CUTS = st.lists(st.integers(0, 5000), max_size=8)


def monitor():
    return driver_for(load_profile("victron-vedirect"), ["battery"])


def test_a_monitors_two_blocks_are_merged_and_each_goes_stale_by_itself():
    driver = monitor()
    driver.receive(block() + block({"H17": "1234"}), 0)
    state = driver.state(1)
    assert values(state.signals) == {
        "battery.soc_pct": 83.9, "battery.voltage_v": 26.201, "battery.current_a": -1.5,
        "battery.temperature_c": None,
    }  # fmt: skip
    assert (state.readings["discharged_total_kwh"].value, state.readings["relay_on"].value) == (12.34, 0)
    assert state.faults == ("battery voltage low", "charge low")
    driver.receive(block({"H17": "1235"}), 7)
    assert driver.state(7).readings["soc_pct"].quality is Quality.STALE
    assert not driver.state(20).online


def test_a_checksum_byte_of_any_value_ends_its_block():
    blocks = [
        block({"V": "1", "X": "A" * length + chr(code)}) for length in range(12) for code in range(59, 127)
    ]
    assert len({one[-1] for one in blocks}) == 256
    assert len(vedirect.BlockParser().feed(b"".join(blocks))) == len(blocks)


@pytest.mark.parametrize("ending", [b"\n", b"\xfe"])
def test_a_hex_frame_anywhere_in_a_block_is_left_out(ending):
    whole = block()
    for cut in range(len(whole) - 1):
        assert vedirect.BlockParser().feed(whole[:cut] + b":A0102000543" + ending + whole[cut:]) == [FIELDS]


def test_no_single_wrong_bit_gives_a_wrong_field():
    whole = block()
    for position in range(len(whole)):
        for bit in range(8):
            damaged = bytearray(whole)
            damaged[position] ^= 1 << bit
            for fields in vedirect.BlockParser().feed(bytes(damaged)):
                assert fields.items() <= FIELDS.items()


@pytest.mark.parametrize("flood", [b":" + b"A" * 20_000, b"\r\nV\t1" * 4000, b"x" * 20_000])
def test_vedirect_memory_is_bounded_and_the_very_next_block_is_read(flood):
    parser = vedirect.BlockParser()
    parser.feed(flood)
    assert parser.held_bytes <= 2304
    assert parser.feed(block()) == [FIELDS]


@settings(max_examples=150)
@given(
    noise(
        b"\r\n", b"\t", b":", b"\r\nChecksum\t", b"\r\nV\t", block()[:30], block({"V": "1e9", "CS": "1.5"})
    ),
    CUTS,
)
def test_vedirect_survives_any_bytes_split_anywhere(junk, cuts):
    # Junk that ends just before a checksum swallows a byte of the first block.
    stream = junk + block({"H17": "1"}) + block()
    driver, whole, split = monitor(), vedirect.BlockParser(), vedirect.BlockParser()
    found = []
    for piece in pieces(stream, cuts):
        driver.receive(piece, 0)
        found += split.feed(piece)
    assert found == whole.feed(stream)
    assert found[-1] == FIELDS
    assert driver.state(0).readings["battery_voltage_v"].value == 26.201


@pytest.mark.parametrize(
    ("text", "check"),
    [
        ("QPIGS", "b7a9"),
        ("QMOD", "49c1"),
        ("QPIRI", "f854"),
        ("QPIWS", "b4da"),
        ("(ACK", "3920"),
        ("(NAK", "7373"),
    ],
)
def test_pi30_published_crcs(text, check):
    assert pi30.frame(text) == text.encode() + bytes.fromhex(check) + b"\r"


def test_pi30_crc_bytes_that_look_like_framing_are_raised():
    frames = {f"({n:04}": pi30.frame(f"({n:04}") for n in range(2000)}
    assert not any(set(one[-3:-1]) & set(b"(\r\n") for one in frames.values())
    assert pi30.ReplyParser().feed(b"".join(frames.values())) == [text[1:] for text in frames]
    with_zero = [one for one in frames.values() if 0 in one[-3:-1]]
    assert with_zero
    assert all(pi30.ReplyParser().feed(one.replace(b"\0", b"\1")) != [None] for one in with_zero)


def converse_pi30(driver, now_s, **answers):
    while query := driver.request(now_s):
        driver.receive(pi30.frame("(" + answers.get(query[:-3].decode(), "NAK")), now_s)
    return driver.state(now_s)


def inverter():
    return driver_for(load_profile("voltronic-pi30"))


def test_pi30_with_one_pv_input():
    driver, warnings = inverter(), "00000100000010001" + "0" * 15
    for now_s in (0, 2, 4):
        state = converse_pi30(driver, now_s, QPIGS=STATUS, QMOD="B", QPIWS=warnings)
    assert values(state.signals) == {
        "inverter.power_w": 499, "inverter.load_w": 499, "inverter.frequency_hz": 49.9,
        "inverter.voltage_v": 230.1, "inverter.online": 1, "inverter.tripped": 0, "battery.soc_pct": 61,
        "battery.voltage_v": 54.3, "battery.current_a": -12, "pv.power_w": 226,
    }  # fmt: skip
    assert state.readings["status"].value == "load on, charging, charging from PV"
    assert state.faults == ("battery low", "overloaded")


def test_pi30_second_input_that_stops_answering_is_missing_rather_than_zero():
    driver = inverter()
    assert (
        converse_pi30(driver, 0, QPIGS=STATUS, QPIGS2="01.0 202.0 00205 ").signals["pv.power_w"].value == 431
    )
    for now_s in (2, 4, 6, 8):
        assert converse_pi30(driver, now_s, QPIGS=STATUS).signals["pv.power_w"].value is None


def test_pi30_nak_with_a_good_crc_means_no_data():
    driver = inverter()
    converse_pi30(driver, 0, QPIGS=STATUS, QMOD="B")
    assert set(values(converse_pi30(driver, 2).readings).values()) == {None}


def test_pi30_late_reply_is_not_taken_for_the_next_query():
    driver = inverter()
    assert (driver.request(0), driver.request(1), driver.request(2)) == (
        pi30.frame("QPIGS"),
        b"",
        pi30.frame("QMOD"),
    )
    driver.receive(pi30.frame("(" + STATUS) + pi30.frame("(F"), 2.1)
    state = driver.state(2.1)
    assert (state.readings["power_w"].value, state.readings["state"].value) == (None, "fault")


@settings(max_examples=150)
@given(noise(b"(", b"\r", b"x" * 300, pi30.frame("(NAK")[:-2], pi30.frame("(" + STATUS)[:50]), CUTS)
def test_pi30_survives_any_bytes_split_anywhere(junk, cuts):
    parser, found = pi30.ReplyParser(), []
    for piece in pieces(junk + pi30.frame("(" + STATUS), cuts):
        found += parser.feed(piece)
        assert parser.held_bytes <= pi30.MAX_REPLY_BYTES
    assert [text for text in found if text not in (None, "NAK")] == [STATUS]


@settings(max_examples=100)
@given(st.lists(st.text("0123456789.- ", max_size=6), min_size=21, max_size=21), st.integers(0, 20))
def test_pi30_odd_fields_under_a_good_crc_never_crash(odd, count):
    fields = [*odd[:count], *STATUS.split()[count:]]
    driver = inverter()
    driver.request(0)
    driver.receive(pi30.frame("(" + " ".join(fields)), 0)
    volts = driver.state(0).readings["battery_voltage_v"].value
    assert volts is None or 0 <= volts <= 80


def test_pi30_waits_as_long_as_the_site_file_says():
    driver = make_driver(site_with({"it": {"profile": "voltronic-pi30", "timeout_s": 5}}), "it")
    assert [bool(driver.request(now_s)) for now_s in (0, 4.9, 5)] == [True, False, True]
