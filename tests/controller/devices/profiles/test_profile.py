"""Your own device, with no Python: every feature of the format, and every mistake with its place and cure."""

import re
import struct
import tomllib
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pydantic import BaseModel

from controller.devices.profiles import schema as profile_schema
from controller.devices.profiles.codec import Codec, raw_limits, reader, wire_order
from controller.devices.profiles.loading import bundled_profiles, load_profile
from controller.devices.profiles.schema import Point
from controller.devices.profiles.table import profile_table
from controller.devices.protocol import DeviceError, WriteRequest
from controller.errors import InputError
from controller.snapshot import Quality
from simulators.link import converse
from tests.device_bench import Registers, connect, read, values, write_profile

DOCS = Path(__file__).parents[4] / "docs"
HOLDING = '[defaults]\ntable = "holding"\n[points]\n'


@pytest.mark.parametrize(
    ("keys", "words", "value"),
    [
        ('type = "u16"', [0xFFFE], 65534),
        ('type = "s16"', [0xFFFE], -2),
        ('type = "s16", bytes = "low-first"', [0xFEFF], -2),
        ('type = "u32"', [0x1234, 0x5678], 0x12345678),
        ('type = "u32", words = "low-first"', [0x5678, 0x1234], 0x12345678),
        ('type = "u32", bytes = "low-first"', [0x3412, 0x7856], 0x12345678),
        ('type = "u32", words = "low-first", bytes = "low-first"', [0x7856, 0x3412], 0x12345678),
        ('type = "s32"', [0xFFFE, 0x7960], -100_000),
        ('type = "u32", high_address = 12', [2, 7, 1], 65538),
        ('type = "u64"', [0, 1, 0, 5], 2**32 + 5),
        ('type = "s64", words = "low-first"', [0xFFFD, 0xFFFF, 0xFFFF, 0xFFFF], -3),
        ('type = "f32"', [0x4366, 0x3333], 230.2),
        ('type = "f32", words = "low-first"', [0x0000, 0xC020], -2.5),
        ('type = "f64"', [0x4049, 0x4000, 0, 0], 50.5),
        ('type = "text", length = 3', [0x4869, 0x1B20, 0x0041], "Hi?"),
        ("scale = 0.01", [1296], 12.96),
        ("scale = 0.1, offset = -100", [950], -5),
        ("exponent_address = 11", [4998, 0xFFFE], 49.98),
        ("bit = 3", [0x0008], 1),
        ("mask = 0x0F00", [0xFA0F], 10),
        ('states = { 0 = "off", 0x10 = "on" }', [16], "on"),
        ('states = { 0 = "off" }', [7], "unlisted code 7"),
        ('flags = { 0 = "fan", 4 = "pump" }', [0x11], "fan, pump"),
        ('faults = { 0 = "fire" }', [0], "none"),
        ("unavailable = [0xFFFF]", [0xFFFF], Quality.UNAVAILABLE),
        ('type = "s16", unavailable = [0x8000]', [0x8000], Quality.UNAVAILABLE),
        ('type = "s16", unavailable = [-32768]', [0x8000], Quality.UNAVAILABLE),
        ('type = "f32"', [0x7FC0, 0], Quality.UNAVAILABLE),
        ('type = "f32"', [0x7F80, 0], Quality.UNAVAILABLE),
        ("exponent_address = 11", [1, 11], Quality.UNAVAILABLE),
        ("scale = 0.01, plausible = [40, 70]", [7001], Quality.IMPLAUSIBLE),
    ],
)
def test_encodings(tmp_path, keys, words, value):
    path = write_profile(tmp_path, HOLDING + f"it = {{ address = 10, {keys} }}")
    reading = read(path, Registers(holding={10: words})).readings["it"]
    expected = (None, value) if isinstance(value, Quality) else (value, Quality.GOOD)
    assert (reading.value, reading.quality) == expected


def test_all_four_tables_with_addresses_from_one(tmp_path):
    tables = ("coil", "discrete", "holding", "input")
    points = "".join(
        f'{table} = {{ table = "{table}", address = {n} }}\n' for n, table in enumerate(tables, 1)
    )
    path = write_profile(tmp_path, f"first_address = 1\n[points]\n{points}")
    device = Registers(None, coil={0: 1}, discrete={1: 0}, holding={2: 33}, input={3: 44})
    assert values(read(path, device).readings) == {"coil": 1, "discrete": 0, "holding": 33, "input": 44}


def test_scale_registers_near_and_far(tmp_path):
    text = """ratio = { table = "input", address = 900, poll = "slow" }
range = { address = 4 }
amps = { address = 0, scale = 0.1, scale_by = ["ratio", "range"] }"""
    device = Registers(holding={0: 25, 4: 2}, input={900: 40})
    assert read(write_profile(tmp_path, HOLDING + text), device).readings["amps"].value == 200
    assert ("holding", 0, 5) in device.reads


def test_signals_in_other_units_and_flags_from_numbers(tmp_path):
    text = """output_kw = { address = 0, scale = 0.1 }
breaker = { address = 1 }
state = { address = 2, states = { 0 = "fine", 1 = "tripped" } }
[signals]
"turbine.power_w" = { point = "output_kw", scale = 1000 }
turbine.online = "breaker"
"turbine.tripped" = { point = "state", unless = ["fine"] }"""
    state = read(
        write_profile(tmp_path, HOLDING + text), Registers(holding={0: [125, 0xFF00, 9]}), ["turbine"]
    )
    assert values(state.signals) == {"turbine.power_w": 12500, "turbine.online": 1, "turbine.tripped": None}


def test_a_write_takes_the_points_scale_offset_and_order(tmp_path):
    write = 'write = { range = [-100, 9000], persistence = "volatile" }'
    text = f'it = {{ address = 7, type = "u32", words = "low-first", scale = 0.1, offset = -100, {write} }}\n'
    device = Registers()
    driver = connect(write_profile(tmp_path, HOLDING + text + "other = { address = 9 }"), device)
    converse(driver.write("it", 6453.8), device)
    assert device.writes == [WriteRequest(16, 7, (2, 1))]
    with pytest.raises(DeviceError, match="does not list other as writable"):
        converse(driver.write("other", 1), device)


@given(
    st.sampled_from(["u16", "s16", "u32", "s32", "u64", "s64"]),
    st.sampled_from(["high-first", "low-first"]),
    st.sampled_from(["high-first", "low-first"]),
    st.sampled_from([1, 0.1, 0.01, -0.001, 10, 1 / 32768]),
    st.floats(-1e9, 1e9),
)
def test_a_value_comes_back_within_half_a_step_or_at_the_types_limit(kind, words, order, scale, value):
    point = Point(table="holding", address=0, type=kind, words=words, bytes=order, scale=scale)
    codec = Codec(point)
    registers = dict(zip(wire_order(point), codec.pack(codec.encode(value)), strict=True))
    low, high = sorted(limit * scale for limit in raw_limits(point))
    back = codec.decode(reader(point, 0)(registers))[0]
    assert back == pytest.approx(min(max(value, low), high), abs=abs(scale) * 0.501)


@given(st.floats(width=32, min_value=2.0**-20, max_value=2.0**30), st.sampled_from([1, -1]))
@example(1234567.5, 1)
@example(0.99999994, 1)
def test_a_32_bit_float_is_read_as_the_seven_digits_that_c_prints(size, sign):
    (single,) = struct.unpack("f", struct.pack("f", sign * size))
    assert Codec(Point(table="input", address=0, type="f32")).decode(single)[0] == float(f"{single:.7g}")


@pytest.mark.parametrize(("kind", "raw"), [("u16", -1), ("u16", 65536), ("s16", 32768), ("u32", 2**32)])
def test_a_raw_value_that_does_not_fit_is_never_wrapped(kind, raw):
    with pytest.raises(struct.error):
        Codec(Point(table="holding", address=0, type=kind)).pack(raw)


WRITE = 'write = { range = [0, 100], persistence = "volatile" }'


@pytest.mark.parametrize(
    ("points", "place", "cure"),
    [
        ("a = { adress = 1 }", "points.a.adress", 'Did you mean "address"'),
        ("a = { register = 1 }", "points.a.register", 'Did you mean "address"'),
        ('a = { address = 1, unit = "V" }', "points.a.unit", "name ends in its unit"),
        ("a = { address = 1, function = 4 }", "points.a.function", '"input" for 4'),
        ('a = { address = 1, words = "CDAB" }', "points.a.words", 'For CDAB, write words = "low-first"'),
        ('a = { address = 1, type = "word" }', "points.a.type", "u16"),
        ("a = { address = 400001 }", "points.a.address", "leave out the leading digit"),
        ('a = { address = 65535, type = "u32" }', "points.a.address", "65536 is not between 0 and 65535"),
        ("a = { scale = 2 }", "points.a", "Give one of address"),
        ("a = { address = 1, scale = 0 }", "points.a.scale", "what one count is worth"),
        ("a = { address = 1, plausible = [5, 1] }", "points.a.plausible", "lower one first"),
        ("a = { address = 1, bit = 16 }", "points.a", "bits 0 to 15"),
        ('a = { address = 1, type = "f32", bit = 1 }', "points.a.type", "whole-number type"),
        ('a = { address = 1, table = "coil", type = "u32" }', "points.a", "one bit"),
        ('a = { address = 1, states = "mdoes" }\n[lists]\nmodes = { 0 = "x" }', "points.a.states", '"modes"'),
        ('a = { address = 1, states = { on = "x" } }', "points.a.states", "whole number"),
        ('a = { address = 1, states = { 0 = "\\u001b[2J" } }', "points.a.states", "form"),
        ('a = { address = 1, scale_by = ["b"] }', "points.a.scale_by", 'no point "b"'),
        ("a = { address = 1, exponent_address = 900 }", "points.a", "one request"),
        ('a = { address = 1 }\nb = { sum = ["c"] }\nc = { sum = ["b"] }', "points", "Break the circle"),
        ('"a b" = { address = 1 }', "points.", "letters, digits"),
        (f'a = {{ address = 1, table = "input", {WRITE} }}', "points.a.write", "cannot be written"),
        (f"a = {{ address = 1, bit = 2, {WRITE} }}", "points.a.write", "whole, plain number"),
        (f"a = {{ address = 1, scale = 0.001, {WRITE} }}", "points.a.write", "holds only 0 to 65.535"),
        ("a = { address = 1, write = { range = [0, 1] } }", "points.a.write.persistence", "missing"),
        ('a = { address = 1, write = { persistence = "flash" } }', "points.a.write", "either range"),
        (f"a = {{ address = 1, {WRITE.replace('volatile', 'watchdog')} }}", "points.a.write", "watchdog_s"),
        ('a = { address = 1 }\n[signals]\n"turbine.powr_w" = "a"', "signals.", "turbine.power_w"),
        ('a_kw = { address = 1 }\n[signals]\n"pv.power_w" = "a_kw"', "signals.", "scale = 1000"),
        (
            'a = { address = 1, states = { 0 = "on" } }\n[signals]\n"turbine.online" = "a"',
            "signals.",
            "when =",
        ),
        ('a = { address = 1 }\n[controls]\n"turbine.gate_pct" = "a"', "controls.", "not writable"),
        (
            f"a = {{ address = 1, {WRITE.replace('volatile', 'flash')} }}\n"
            '[controls]\n"turbine.gate_pct" = "a"',
            "controls.",
            "wear out flash",
        ),
        (
            f"a = {{ address = 1, {WRITE} }}\n"
            '[controls]\n"turbine.run" = { point = "a", on = 255, off = 0 }',
            "controls.",
            "on and off values",
        ),
        ("", "points", "Add a point"),
        ("a = { address = 1, scale = \"__import__('os').getpid()\" }", "points.a.scale", "a number"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_cure(tmp_path, points, place, cure):
    path = write_profile(tmp_path, HOLDING + points)
    with pytest.raises(InputError) as raised:
        load_profile(path)
    assert any(text.startswith(f"{path}: {place}") and cure in text for text in raised.value.problems), (
        raised.value
    )


def test_all_mistakes_are_reported_at_once(tmp_path):
    text = 'first_address = 1\n[points]\na = { address = 0, table = "input" }\nb = { address = 1 }'
    with pytest.raises(InputError) as raised:
        load_profile(write_profile(tmp_path, text))
    assert [text.split(": ")[1] for text in raised.value.problems] == ["points.a.address", "points.b.table"]


def test_a_manuals_spellings_mean_the_same(tmp_path):
    typed = 'a = { table = "Input", address = "0x1F", type = "INT32", words = "Low-First" }'
    clean = 'a = { table = "input", address = 31, type = "s32", words = "low-first" }'
    first, second = (load_profile(write_profile(tmp_path, HOLDING + text)).points for text in (typed, clean))
    assert first == second


def test_names_paths_and_versions(tmp_path):
    path = write_profile(tmp_path, HOLDING + "a = { address = 1 }")
    path.write_text(path.read_text().replace("\n", "\r\n"), encoding="utf-16")
    assert load_profile("mine.toml", tmp_path).points == load_profile("mine", tmp_path).points
    assert load_profile("EPEVER-Tracer").name == "epever-tracer"
    for name, message in [
        ("epever-tracor", 'mean "epever-tracer"'),
        ("no.toml", "no such file"),
        ("", "no profile"),
    ]:
        with pytest.raises(InputError, match=message):
            load_profile(name, tmp_path)
    with pytest.raises(InputError, match="Upgrade Mebrat"):
        load_profile(write_profile(tmp_path, "version = 2"))


ODD_VALUES = [
    "0",
    "-1",
    "70000",
    "1e300",
    '"a"',
    '"b"',
    '["a"]',
    '["b", "-a"]',
    "[1, 0]",
    "true",
    '{ 0 = "x" }',
    '"text"',
]


@settings(max_examples=200)
@given(st.dictionaries(st.sampled_from(list(Point.model_fields)), st.sampled_from(ODD_VALUES), max_size=3))
def test_any_point_is_refused_cleanly_or_can_be_read(tmp_path_factory, keys):
    point = ", ".join(f"{key} = {value}" for key, value in ({"address": "1"} | keys).items())
    path = write_profile(
        tmp_path_factory.getbasetemp(), HOLDING + f"a = {{ {point} }}\nb = {{ address = 9 }}"
    )
    try:
        load_profile(path)
    except InputError:
        return
    assert read(path, Registers(blank=1)).readings["b"].value == 1


def test_every_designed_profile_is_bundled():
    assert set(bundled_profiles()) >= {
        "epever-tracer", "sunspec", "eastron-sdm630", "eastron-sdm120", "victron-vedirect", "victron-gx",
        "morningstar-tristar-mppt", "morningstar-tristar-pwm", "midnite-classic", "deye", "voltronic-pi30",
        "sma-sunny-island", "dse-gencomm", "hydro-governor", "genset-governor", "relay-board",
    }  # fmt: skip


def test_the_docs_table_is_the_generated_one():
    assert profile_table() in (DOCS / "devices.md").read_text(), (
        "run python -m controller.devices.profiles.table"
    )


def test_the_docs_name_every_key_and_their_example_loads(tmp_path):
    page = (DOCS / "profiles.md").read_text()
    models = [m for m in vars(profile_schema).values() if isinstance(m, type) and issubclass(m, BaseModel)]
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", page))))
    assert {key for model in models for key in model.model_fields} - words == set()
    example = re.findall(r"```toml\n(version = 1\n.*?)```", page, re.DOTALL)[0]
    assert (
        load_profile(write_profile(tmp_path, example)).points.keys()
        == tomllib.loads(example)["points"].keys()
    )
