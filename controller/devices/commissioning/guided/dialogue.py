"""Questions to the installer, answered in a terminal or from a file. Each has a key, as in the site file."""

import asyncio
import os
import re
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Annotated, Any, TextIO, TypeVar, get_args, get_origin

from pydantic import BaseModel, TypeAdapter, ValidationError

from controller.errors import InputError
from controller.textfile import printable
from controller.validation import problem

T = TypeVar("T")
Key = tuple[str, ...]
REQUIRED: Any = object()
"""In place of a default."""
_LONGEST_LINE = 1000


class Dialogue:
    """With `answers`, nothing is read from the terminal, and what the file leaves out takes its default."""

    def __init__(self, out: TextIO, answers: Mapping[str, Any] | None = None, source: str = "") -> None:
        self._out, self._answers, self._source = out, answers, source
        self._used: set[Key] = set()
        self._ended = False

    def say(self, text: str = "", end: str = "\n") -> None:
        with suppress(OSError):  # A terminal that has gone must not keep anything from being put back.
            print(printable(text, 2000), end=end, file=self._out, flush=True)

    async def ask(self, key: Key, question: str, parse: Callable[[Any], T], default: T = REQUIRED) -> T:
        """`parse` raises ValueError with the cure. A person is then asked again, and a file is refused."""
        shown = "" if default in (REQUIRED, None, []) else f" [{_shown(default)}]"
        while True:
            self.say(f"{question}{shown} ", end="")
            given = await self._line() if self._answers is None else self._look_up(key)
            typed = self._answers is None and not self._ended
            if not typed:
                self.say("" if given is None else _shown(given))
            try:
                if given is not None and given != "":
                    return parse(given)
                if default is not REQUIRED:
                    return default
                raise ValueError("this needs an answer")
            except ValueError as error:
                if not typed:
                    raise InputError(
                        problem(self._source or "answers", key, f"{error}. {question}")
                    ) from None
                self.say(f"  {str(error)[:1].upper()}{str(error)[1:]}.")

    async def confirm(self, key: Key, question: str, default: bool = False) -> bool:
        return await self.ask(key, question, _yes_or_no, default)

    async def allow(self, key: Key, question: str) -> bool:
        """Leave to write. It is never the default."""
        return await self.confirm(("allow", *key), question)

    async def ask_key(
        self, table: Key, model: type[BaseModel], name: str, question: str, default: Any = REQUIRED
    ) -> Any:
        """A value for a key of the site file, held to that key's own rules."""
        field = model.model_fields[name]
        if field.annotation is bool:
            return await self.confirm((*table, name), question, default is True)
        kind: Any = Annotated[field.annotation, field]
        adapter: TypeAdapter[Any] = TypeAdapter(kind)
        listed = any(get_origin(part) is tuple for part in (field.annotation, *get_args(field.annotation)))

        def parse(given: Any) -> Any:
            if listed and isinstance(given, str):
                given = words(given)
            tries = [given, _as_number(given)] if isinstance(given, str) else [given]
            for value in tries:
                try:
                    return adapter.dump_python(adapter.validate_python(value), mode="json")
                except ValidationError as error:
                    why = error.errors()[0]["msg"]
            raise ValueError(why.replace("Input should", "it should"))

        return await self.ask((*table, name), question, parse, default)

    def unused(self) -> list[str]:
        """The file's answers to questions that were never asked, which may be misspelt."""

        def leaves(table: Mapping[str, Any], at: Key) -> Iterator[Key]:
            for name, value in table.items():
                yield from leaves(value, (*at, name)) if isinstance(value, dict) else [(*at, name)]

        return [".".join(key) for key in leaves(self._answers or {}, ()) if key not in self._used]

    def _look_up(self, key: Key) -> Any:
        """One value in place of a table answers every question under it. A table stands for its names."""
        found: Any = self._answers
        for depth, name in enumerate(key, 1):
            if (found := found.get(name)) is None:
                return None
            if not isinstance(found, dict):
                self._used.add(key[:depth])
                return found
        return list(found)

    async def _line(self) -> str | None:
        """Read in a thread, so that the plant is watched, and Ctrl-C is heard, while a person thinks."""
        if self._ended:
            return None
        loop = asyncio.get_running_loop()
        typed: asyncio.Future[str] = loop.create_future()

        def deliver(line: str) -> None:
            if not typed.done():
                typed.set_result(line)

        def read() -> None:
            line = _read_line()
            with suppress(RuntimeError):
                loop.call_soon_threadsafe(deliver, line)

        threading.Thread(target=read, daemon=True).start()
        line = await typed
        self._ended = not line
        return line.strip() or None


def _read_line() -> str:
    """Past Python's buffer, whose lock a waiting thread would hold while the program ends."""
    try:
        descriptor = sys.stdin.fileno()
    except (OSError, ValueError, AttributeError):
        try:
            return sys.stdin.readline(_LONGEST_LINE)
        except (OSError, ValueError, AttributeError):
            return ""
    line = b""
    with suppress(OSError):
        while not line.endswith(b"\n") and len(line) < _LONGEST_LINE and (byte := os.read(descriptor, 1)):
            line += byte
    return line.decode(errors="replace")


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(map(_shown, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def _yes_or_no(given: Any) -> bool:
    word = str(given).lower()
    if word not in ("y", "yes", "true", "n", "no", "false"):
        raise ValueError("answer yes or no")
    return word in ("y", "yes", "true")


def _as_number(text: str) -> Any:
    with suppress(ValueError):
        value = float(re.sub(r",(?=\d{1,2}$)", ".", text))
        return int(value) if value.is_integer() else value
    return text.lower()


def words(given: Any) -> list[str]:
    """From a list, or from a line with commas or spaces."""
    return [str(word) for word in given] if isinstance(given, list) else re.findall(r"[^,\s]+", str(given))


def positive(given: Any) -> float:
    value = _as_number(str(given))
    if not isinstance(value, int | float) or not 0 < value < 1e6:
        raise ValueError("give a number above 0")
    return float(value)


def one_of(choices: Sequence[str]) -> Callable[[Any], str]:
    def parse(given: Any) -> str:
        found = [choice for choice in choices if str(given).casefold() == choice.casefold()]
        if not found:
            raise ValueError(f"choose from: {', '.join(choices)}")
        return found[0]

    return parse


def some_of(choices: Sequence[str]) -> Callable[[Any], list[str]]:
    return lambda given: list(dict.fromkeys(map(one_of(choices), words(given))))
