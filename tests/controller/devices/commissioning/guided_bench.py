"""`mebrat commission` against the simulated plant, over its real protocols, in virtual time."""

import asyncio
import io
from typing import NamedTuple

from controller.devices.commissioning.guided.dialogue import Dialogue
from controller.devices.commissioning.guided.procedure import commission
from controller.devices.commissioning.guided.session import Session
from controller.devices.commissioning.guided.site_editor import SiteEditor
from controller.site import load_site
from simulators.live import host, write_site_file
from simulators.wire import virtual_time

YES = {"allow": True, "went_off": "same"}


class Run(NamedTuple):
    session: Session
    said: str
    writes: list

    def outcome(self, subject):
        (found,) = [result for result in self.session.results if result.subject == subject]
        return found.outcome, found.detail


def run(plant, folder, answers=YES, steps=commission, text=None, interrupt_when=None):
    """`text` gives the site file from the served site. `interrupt_when` is Ctrl-C, once it is true."""

    async def main():
        async with host(plant, in_memory=True) as live:
            path, out, writes = folder / "site.toml", io.StringIO(), []
            if text:
                path.write_text(text(live.site))
            elif not path.exists():
                write_site_file(live.site, path)
            for name, twin in live.twins.items():
                if hasattr(twin, "write"):
                    twin.write = lambda request, name=name, write=twin.write: (
                        writes.append(name),
                        write(request),
                    )[1]
            editor, talk = SiteEditor(load_site(path), path, path), Dialogue(out, answers, "answers.toml")
            session = Session(editor, talk, lambda: plant.local_s, live.wire.open_stream)
            task = asyncio.create_task(steps(session))
            while interrupt_when and not task.done() and not interrupt_when():  # noqa: ASYNC110
                await asyncio.sleep(0.25)
            if interrupt_when:
                assert task.cancel()
            await asyncio.wait([task])
            if not interrupt_when:
                task.result()
            await asyncio.sleep(1)
            live.catch_up()
            return Run(session, out.getvalue(), writes)

    return virtual_time.run(main())
