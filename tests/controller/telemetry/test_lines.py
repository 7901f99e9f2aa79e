from math import inf, nan

from hypothesis import given
from hypothesis import strategies as st
from influxdb_client import Point

from controller.telemetry.lines import decode, encode, series, shifted, thinned
from tests.controller.telemetry.village import AWKWARD

letters = st.sampled_from("ab ,=\"'\\<>/#መ")
names = st.text(letters, min_size=1, max_size=8).filter(lambda name: not name.endswith("\\"))
values = st.text(letters, max_size=8) | st.integers(-(10**9), 10**9).map(lambda n: n / 1000)


def test_a_line_is_what_the_official_client_writes():
    point = Point("event").tag("site", AWKWARD).field("a b", 1.5).field("text", f"{AWKWARD}\\").time(7)
    line = encode(series("event", {"site": AWKWARD}), {"a b": 1.5, "text": f"{AWKWARD}\\"}, 7)
    assert line.decode() == point.to_line_protocol()


@given(st.dictionaries(names, names, max_size=3), st.dictionaries(names, values, min_size=1, max_size=3))
def test_names_and_values_come_back_as_they_went_in(tags, fields):
    assert decode(encode(series("m", tags), fields, -1500)) == ("m", tags, fields, -1.5)


@given(st.text(min_size=1), st.text())
def test_no_text_can_start_a_line_of_its_own(name, text):
    line = encode(series("m", {"site": name}), {"text": text}, 1)
    assert len(line.splitlines()) == 1
    assert list(decode(line).fields) == ["text"]


def test_missing_is_left_out_and_every_number_is_a_float():
    assert encode("m", {"a": None, "b": nan, "c": inf, "d": 3, "e": True, "f": 0.0}, 1) == b"m d=3,e=1,f=0 1"
    assert encode("m", {"a": None}, 1) is None


def test_shifting_changes_only_the_stamp():
    assert shifted(b'm,a=b\\ 1000 t="x 1000" 1000', 250) == b'm,a=b\\ 1000 t="x 1000" 1250'


def test_thinning_keeps_the_first_of_each_series_in_each_step():
    lines = [b"m,d=x\\ %b v=1 %d" % (name, s * 1000) for s in range(5, 25) for name in (b"a", b"b")]
    kept = [(sample.tags["d"], sample.unix_s) for sample in map(decode, thinned(lines, 10))]
    assert kept == [(name, s) for s in (5, 10, 20) for name in ("x a", "x b")]
