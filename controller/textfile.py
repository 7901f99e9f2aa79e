"""Reading text and TOML files as people's editors save them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from controller.errors import InputError

TOML_LIMIT_BYTES = 256 * 1024
NESTING_LIMIT = 16

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_KEY_PART = r"""(?:[\w-]+|"[^"\n]*"|'[^'\n]*')"""
# The parser's work grows with the square of a dotted key's length.
_DEEP_KEY = re.compile(rf"(?:^|[{{,\[])[ \t]*+(?:(?>{_KEY_PART})[ \t]*+\.[ \t]*+){{{NESTING_LIMIT}}}", re.M)
_MAY_HOLD_SECRET = re.compile(r"pass|token|secret|url|pin\b|@", re.I)
_TOML_CURES = (
    (r"^```", "Remove this line, which was copied along with the example."),
    (r"^[^=#]*=\s*(#.*)?$", "Give it a value, or put # before the line."),
    (r"[“”‘’]", 'Use straight quotes ("), not curly ones.'),
    (r'"[^"]*\\', "Write a path with forward slashes, or between single quotes."),
    (r"=\s*-?\d+,\d+\s*(#.*)?$", "Write decimals with a point, as in 7.5."),
    (r"=\s*(True|False|TRUE|FALSE|yes|no|on|off)\b", "Write true or false, in small letters."),
    (r"=\s*-?[\d.]+ ?[A-Za-z%°]", "Give the number alone: its unit is in the key's name."),
    (r"=\s*(?!true|false)[A-Za-z/]", "Put text between double quotes."),
    (r"[=\[,]\s*-?(\.\d|0\d)", "Write numbers as 0.5 and 7, not as .5 and 07."),
    (r"\d\s*;\s*\d", "Separate the values of a list with commas."),
    (r"^[^=\[#]*$", "Write key = value, or start a comment with #."),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """The file's content, if it is no longer than `limit` bytes."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and the folder.") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder. Name a file in it.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({cause}). Check the name and its permissions.") from None
    if len(content) > limit:
        raise InputError(
            f"{path}: larger than the limit of {limit // 1024:,} kB. Check that it is the right file."
        )
    return content


def decode_text(content: bytes, source: str, any_code_page: bool = False) -> str:
    """UTF-8, UTF-16, UTF-32 or else Windows-1252, with every kind of line end turned into a line feed.

    Words in another code page are refused outside comments, unless the caller has no use for them.
    """
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode(encoding, "mebrat-western") if encoding == "utf-8" else "\0."
        if "\0" not in text and not any_code_page:
            _refuse_other_code_pages(content, source)
    # Some old programs end a file with Ctrl-Z, and a power cut can pad it with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{source}: not a text file, or a damaged one. Save it as plain text in UTF-8.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    even_zeros, odd_zeros = head[::2].count(0), head[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(head) / 8:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Only the bytes that are not UTF-8, so that a file edited in two programs keeps both halves."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("mebrat-western", _as_western)


def _refuse_other_code_pages(content: bytes, source: str) -> None:
    for number, line in enumerate(content.splitlines(), 1):
        # Western words have an accent here and there. In other alphabets every letter is a high byte.
        for run in re.findall(rb"[\x80-\xff]{3,}", line.partition(b"#")[0]):
            if run.decode(errors="ignore").encode() != run:
                raise InputError(
                    f"{source}: line {number}: the letters' encoding is unclear. Save it as UTF-8."
                )


def read_text(path: Path, limit: int = TOML_LIMIT_BYTES) -> str:
    return decode_text(read_bytes(path, limit), str(path))


def read_toml(path: Path, limit: int = TOML_LIMIT_BYTES) -> dict[str, Any]:
    return parse_toml(read_text(path, limit), str(path))


def parse_toml(text: str, source: str) -> dict[str, Any]:
    too_deep = InputError(
        f"{source}: nested more than {NESTING_LIMIT} deep. Check that it is the right file."
    )
    if _DEEP_KEY.search(text):
        raise too_deep
    try:
        table = _loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(_syntax_problem(text, str(error), source)) from None
    if _deeper_than(table, NESTING_LIMIT):
        raise too_deep
    return table


def _loads(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text pasted from a web page or a word processor has spaces that only look ordinary.
        return tomllib.loads(text.translate({0xA0: " ", 0x202F: " ", 0x200B: None, 0xFEFF: None}))


def _deeper_than(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    children = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_deeper_than(child, levels - 1) for child in children)


def _syntax_problem(text: str, complaint: str, source: str) -> str:
    position = re.search(r" \(at line (\d+), column \d+\)$", complaint)
    lines = text.rstrip("\n").split("\n")
    number = min(int(position[1]), len(lines)) if position else len(lines)
    line = lines[number - 1].strip()[:200]
    complaint = complaint.partition(" (at ")[0].partition(": value has")[0]
    if re.search("overwrite|twice|Duplicate", complaint):
        cure = "This key or table is given twice: keep one."
    else:
        cures = (cure for pattern, cure in _TOML_CURES if re.search(pattern, line))
        cure = next(cures, "Check the quotes, commas and brackets here and on the line before.")
    quoted = "" if _MAY_HOLD_SECRET.search(line) else f", in `{printable(line)}`"
    return f"{source}: line {number}: {printable(complaint)}{quoted}. {cure}"


def printable(text: str, longest: int = 70) -> str:
    """A piece of a user's file, made safe and short enough to quote in a message."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:longest])
    return shown + ("..." if len(text) > longest else "")
