"""What a profile takes as manuals and other programs spell it."""

import re
from typing import Any

_MANUALS_WORDS = {
    **{
        f"{long}{bits}": f"{short}{bits}"
        for long, short in (("uint", "u"), ("int", "s"), ("sint", "s"))
        for bits in (16, 32, 64)
    },
    "float": "f32",
    "float32": "f32",
    "float64": "f64",
    "double": "f64",
    "string": "text",
}
_MANUALS_ORDERS = {
    "abcd": "leave both out",
    "cdab": 'write words = "low-first"',
    "badc": 'write bytes = "low-first"',
    "dcba": 'write words = "low-first" and bytes = "low-first"',
}
ORDER_KEYS = {
    "words": ("word_order", "wordorder", "swap", "endian", "order"),
    "bytes": ("byte_order", "byteorder"),
}
FUNCTION_CURES = dict.fromkeys(
    ("function", "function_code", "fc"),
    'Name the table: table = "coil" for function 1, "discrete" for 2, "holding" for 3, "input" for 4.',
)


def word(value: Any) -> Any:
    """A choice in any letter case, and a type as manuals spell it."""
    return _MANUALS_WORDS.get(value.lower(), value.lower()) if isinstance(value, str) else value


def code(key: Any) -> Any:
    """TOML keys are text, and manuals print codes in decimal, in hex or as letters."""
    if isinstance(key, str) and key.lower().startswith("0x"):
        return int(key, 16)
    if isinstance(key, str) and len(key) == 1 and key.isalpha():
        return ord(key)
    return key


def address(value: Any) -> Any:
    return (
        int(value, 16) if isinstance(value, str) and re.fullmatch("0[xX][0-9a-fA-F]{1,8}", value) else value
    )


def order(value: Any) -> Any:
    if isinstance(value, str) and (cure := _MANUALS_ORDERS.get(value.lower())):
        raise ValueError(f"words and bytes each have their own order. For {value.upper()}, {cure}")
    return word(value)


def first_address(value: Any) -> Any:
    if isinstance(value, int) and value > 1:
        raise ValueError(
            f"{value} is not 0 or 1. Where the manual starts at 40001 or 30001, give 1. Write its 40108 as "
            'address = 108 with table = "holding", or its 30108 with table = "input"'
        )
    return value


def table_of_point(value: Any) -> Any:
    return {"point": value} if isinstance(value, str) else value
