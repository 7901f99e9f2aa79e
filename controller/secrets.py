"""Passwords and tokens. The site file only says where one is kept, so it can be shared and logged."""

import os
from base64 import b64encode
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pydantic import BaseModel, ConfigDict, Field, model_validator

from controller.errors import InputError

MAX_SECRET_BYTES = 8192
MASK = "[secret]"
# Masking a shorter one would blank out ordinary words and numbers, and so give it away.
_MIN_MASKED_LENGTH = 4
_FORMS = 'write { env = "NAME" } or { file = "path" }'

_spellings: tuple[str, ...] = ()


class Secret(BaseModel):
    """Where a secret is kept: `{ env = "NAME" }` or `{ file = "path" }`."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, hide_input_in_errors=True
    )

    env: str | None = Field(default=None, pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")
    """The environment variable that holds it."""
    file: str | None = Field(default=None, min_length=1)
    """The file that holds it. A relative path starts beside the site file."""

    @model_validator(mode="before")
    @classmethod
    def _names_one_place(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError(f"a secret does not belong in the site file. Keep it elsewhere, and {_FORMS}")
        if (given.get("env") is None) == (given.get("file") is None):
            raise ValueError(f"a secret is kept in exactly one place: {_FORMS}")
        return given

    def reveal(self, folder: Path, place: str = "secret") -> str:
        """Read it, and from now on mask it in logs. `place` is its key in the site file, for errors."""
        if self.file is not None:
            path = folder / self.file
            source, text = f"the file {path}", _read(path, place)
        else:
            source, text = f"the environment variable {self.env}", os.environ.get(self.env or "", "")
        value = text.strip()
        if not value:
            raise InputError(f"{place}: {source} is empty or not set. Put the secret in it.")
        if not value.isprintable():
            raise InputError(f"{place}: {source} holds more than one line of text. Keep only the secret.")
        conceal(value)
        return value


def _read(path: Path, place: str) -> str:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{place}: {path} is not an ordinary file. Name the file that holds the secret.")
        with path.open("rb") as file:
            data = file.read(MAX_SECRET_BYTES + 1)
    except (OSError, ValueError) as error:
        why = getattr(error, "strerror", None) or error
        raise InputError(
            f"{place}: cannot read {path}: {why}. Create it, and let the user that runs Mebrat read it."
        ) from None
    if len(data) > MAX_SECRET_BYTES:
        raise InputError(f"{place}: {path} is over {MAX_SECRET_BYTES} bytes. Keep only the secret in it.")
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{place}: {path} is not UTF-8 text. Save it as UTF-8.") from None


def conceal(value: str) -> None:
    """Mask a value in logs: one that Mebrat made itself, or derived from a secret."""
    global _spellings
    if len(value) >= _MIN_MASKED_LENGTH:
        forms = {value, quote(value, safe=""), repr(value)[1:-1], b64encode(value.encode()).decode()}
        # Replaced whole, so other threads may read it; longest first, as one secret may contain another.
        _spellings = tuple(sorted({*_spellings, *forms}, key=len, reverse=True))


def redact(text: str) -> str:
    """The text with every secret revealed so far masked."""
    for spelling in _spellings:
        text = text.replace(spelling, MASK)
    return text
