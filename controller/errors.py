"""Errors that a user can act on. The command line prints them without a traceback."""

from collections.abc import Mapping
from typing import ClassVar


class MebratError(Exception):
    """The work could not be done (exit status 1). Each problem names its place and its cure."""

    exit_status = 1

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class InputError(MebratError):
    """A file, option or command is wrong (exit status 2)."""

    exit_status = 2


class NotStored(MebratError):
    """An order was carried out, but the card did not take it, so a restart could undo it."""

    flags: ClassVar[Mapping[str, bool]] = {"acted": True, "stored": False}
    """What a reply adds, so that a program can tell this from a refusal."""
