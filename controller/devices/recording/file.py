"""The recording file. docs/recording.md describes it."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

from pydantic import Field

from controller.errors import InputError
from controller.site.base import Section
from controller.textfile import parse_toml, printable, read_text
from controller.validation import problem, validate

VERSION = 1
MAX_BYTES = 1_000_000

Traffic = Sequence[tuple[str, bytes]]
"""Frames in order, each after ">" for sent or "<" for received."""


class Recording(Section):
    version: Literal[1]
    profile: str | None = None
    unit: int | None = Field(default=None, ge=0, le=255)
    variant: tuple[str, ...] = ()
    device: str = ""
    """Its maker, model and firmware, in the recorder's words."""
    traffic: str
    right: dict[str, float | str] = Field(default_factory=dict)
    """What the device's own display showed, by point."""
    empty: tuple[str, ...] = ()
    """Points that must have no value."""


def load_recording(path: Path) -> tuple[Recording, Traffic]:
    """A recording, or a bare list of frames such as `mebrat read --raw` prints."""
    source, text = str(path), read_text(path, MAX_BYTES)
    if re.match(r"(\s*#.*\n)*+\s*[<>]", text):
        recording = Recording(version=VERSION, traffic=text)
    else:
        table = parse_toml(text, source)
        if isinstance(version := table.get("version"), int) and version > VERSION:
            raise InputError(
                problem(source, ("version",), f"{version} is of a later Mebrat. Upgrade Mebrat.")
            )
        if "traffic" not in table:
            raise InputError(f"{source}: this is not a recording. Make one with `mebrat read --record FILE`.")
        recording = validate(Recording, table, source)
    return recording, _frames(recording.traffic, source)


def _frames(text: str, source: str) -> Traffic:
    frames = []
    for line in filter(None, (line.partition("#")[0].strip() for line in text.splitlines())):
        digits = re.sub(r"[\s:.]", "", line[1:])
        if line[0] not in "<>" or not re.fullmatch(r"([0-9A-Fa-f]{2})+", digits):
            raise InputError(
                f"{source}: this line of the traffic is no frame: {printable(line, 40)}. "
                "Write > or <, and then bytes in hex."
            )
        frames.append((line[0], bytes.fromhex(digits)))
    if not any(direction == "<" for direction, _ in frames):
        raise InputError(f"{source}: it holds nothing that a device sent. Record again while it answers.")
    return frames


def recording_text(
    profile: str,
    unit: int,
    variant: Sequence[str],
    traffic: Traffic,
    values: Mapping[str, float | str | None],
) -> str:
    """The values are written as comments: they are right only once someone has compared them."""
    lines = [
        "# A recording by `mebrat read --record`. Serial numbers are masked.",
        f"version = {VERSION}",
        f"profile = {_quoted(profile)}",
        f"unit = {unit}",
        *([f"variant = [{', '.join(map(_quoted, variant))}]"] if variant else []),
        'device = ""   # its maker, model and firmware',
        "traffic = '''",
        *(f"{direction} {data.hex(' ')}" for direction, data in traffic),
        "'''",
        "",
        "# This is what Mebrat read. Remove the # from each value that you compared with the device's",
        "# display, and correct it if it differs.",
        "[right]",
        *(
            f"# {name} = {_quoted(value) if isinstance(value, str) else f'{value:.10g}'}"
            for name, value in values.items()
            if value is not None
        ),
    ]
    return "\n".join(lines) + "\n"


def _quoted(text: str) -> str:
    return json.dumps(printable(text, 1000), ensure_ascii=False)
