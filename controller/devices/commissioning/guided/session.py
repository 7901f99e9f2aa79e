"""One run of `mebrat commission`: the installer, the site file, the plant, and what has been found."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Literal, NamedTuple

from controller.devices.commissioning.guided.bench import Bench
from controller.devices.commissioning.guided.dialogue import Dialogue, Key
from controller.devices.commissioning.guided.site_editor import Changes, SiteEditor, as_lines
from controller.devices.transport import streams
from controller.errors import InputError, MebratError
from controller.site import Site

Outcome = Literal["passed", "corrected", "failed", "skipped", "not tried"]
"""The installer skips a test, and then the plant does not pass. One that the plant rules out is not tried."""
_ANSWER_S = 20.0


class Result(NamedTuple):
    step: int
    subject: str
    outcome: Outcome
    detail: str


class Session:
    def __init__(
        self,
        editor: SiteEditor,
        talk: Dialogue,
        local_s: Callable[[], float],
        open_stream: streams.OpenStream = streams.open_stream,
    ) -> None:
        self.editor, self.talk, self.local_s, self._open_stream = editor, talk, local_s, open_stream
        self.results: list[Result] = []
        self.step = 1
        self.record = ""
        """Where the HTML record is, once it is written."""

    @property
    def site(self) -> Site:
        return self.editor.site

    @property
    def findings(self) -> list[str]:
        """All that was wrong or left untested, whether or not it has been corrected since."""
        ends = {"corrected": " Corrected in the site file.", "failed": "", "skipped": ""}
        return [f"{r.subject}: {r.detail}{ends[r.outcome]}" for r in self.results if r.outcome in ends]

    @property
    def failed(self) -> bool:
        return any(result.outcome == "failed" for result in self.results)

    @property
    def ok(self) -> bool:
        return not any(result.outcome in ("failed", "skipped") for result in self.results)

    def note(self, subject: str, outcome: Outcome, detail: str) -> None:
        result = Result(self.step, subject, outcome, f"{detail[:1].upper()}{detail[1:].rstrip('.')}.")
        if not any(was[1:] == result[1:] for was in self.results):
            self.results.append(result)
            self.talk.say(f"  {outcome.upper()}  {subject}: {result.detail}")

    async def offer(self, key: Key, changes: Changes) -> bool:
        """Show changes to the site file, and write them if the installer agrees."""
        try:
            self.editor.changed(changes)
        except InputError as error:
            self.talk.say(f"This cannot go into the site file: {error.problems[0]}")
            return False
        for line in as_lines(changes):
            self.talk.say(f"    {line}")
        if self.editor.path is None:
            self.talk.say("A bundled village's file is not changed. Copy it with `mebrat init --from`.")
            return False
        if agreed := await self.talk.allow(key, f"Write this to {self.editor.path.name}?"):
            self.editor.write(changes)
        return agreed

    @asynccontextmanager
    async def bench(self) -> AsyncIterator[Bench]:
        """The plant as the site file now has it, once its devices have answered or had time to."""
        bench = Bench(self.site, self._open_stream, self.local_s)
        try:
            async with bench.running():
                await bench.sample()
                await bench.until(
                    lambda: all(each.online for each in bench.snapshot.devices.values()), _ANSWER_S
                )
                await bench.watch(2)
                if why := bench.fleet.claims.keep(bench.snapshot, writing=True):
                    raise MebratError(f"{why}. Stop that `mebrat run` first.")
                yield bench
        finally:
            for text in bench.left:
                self.note("Putting back", "failed", text)
