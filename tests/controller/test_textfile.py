import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import InputError
from controller.textfile import decode_text, parse_toml, read_text, read_toml

TEXT = 'name = "Godé, 25 °C"\nsize = 7\n'


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        TEXT.encode().replace("°".encode(), b"\xb0"),
        TEXT.replace("\n", "\r\n").encode() + b"\x1a",
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace(" = ", "\xa0=\xa0").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "a.toml").write_bytes(content)
    assert read_toml(tmp_path / "a.toml") == {"name": "Godé, 25 °C", "size": 7}


def test_another_code_page_is_refused_except_in_a_comment():
    with pytest.raises(InputError, match=r"line 2: .* Save it as UTF-8"):
        decode_text('a = 1\nname = "Деревня"'.encode("cp1251"), "f")
    assert parse_toml(decode_text("a = 1 # Деревня".encode("cp1251"), "f"), "f") == {"a": 1}


def test_what_is_not_a_small_text_file_is_refused(tmp_path):
    (tmp_path / "photo").write_bytes(b"\x89PNG\0\0\0\rIHDR" * 9)
    (tmp_path / "long").write_bytes(b"#" * 2049)
    for name, why in (
        ("photo", "not a text"),
        ("long", "limit of 2 kB"),
        ("none", "no such"),
        ("", "folder"),
    ):
        with pytest.raises(InputError, match=why):
            read_text(tmp_path / name, 2048)


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("head = 7,5", "decimals with a point"),
        ("name = “Gode”", "straight quotes"),
        ("name = Gode", "double quotes"),
        ("enabled = True", "small letters"),
        ("rated_kw = 14 kW", "number alone"),
        ("flows = [.5, 1]", "as 0.5"),
        (r'file = "C:\Users\me\load.csv"', "forward slashes"),
        ("c =   # m", "Give it a value"),
        ("a = 2", "given twice"),
    ],
)
def test_a_slip_of_syntax_gets_its_line_and_cure(line, cure):
    with pytest.raises(InputError, match=f"^f: line 2: .*{cure}"):
        parse_toml(f"a = 1\n{line}\nb = 2\n", "f")


def test_a_broken_line_is_not_quoted_if_it_may_hold_a_password():
    with pytest.raises(InputError) as refusal:
        parse_toml("password = hunter2", "f")
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 17 + "]" * 17, "a = " + "[" * 90_000, "a." * 90_000 + "a = 1", "a = " + "{b = " * 40_000],
    ids=["17 lists", "endless lists", "dotted key", "inline tables"],
)
def test_deep_nesting_is_refused(text):
    with pytest.raises(InputError, match="nested more than 16"):
        parse_toml(text, "f")


@given(st.binary(max_size=60) | st.text("a1.=[]{}\"',\n \x1b\\", max_size=40).map(str.encode))
def test_any_bytes_give_a_table_or_a_printable_message(content):
    try:
        assert isinstance(parse_toml(decode_text(content, "f"), "f"), dict)
    except InputError as error:
        assert str(error).isprintable()
