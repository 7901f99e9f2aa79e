"""`mebrat commission`: guided tests on the real plant."""

import asyncio
import os
import shlex
import signal
import sys
import time
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import JsonOption, SiteArgument, command_app, print_json
from controller.control.core import initial_state
from controller.devices.commissioning.guided.dialogue import Dialogue
from controller.devices.commissioning.guided.procedure import commission as run_steps
from controller.devices.commissioning.guided.session import Session
from controller.devices.commissioning.guided.site_editor import SiteEditor
from controller.devices.commissioning.review import load_checked_site
from controller.errors import InputError, MebratError
from controller.runtime.saved_state import load_sections
from controller.site import Site, bundled_sites
from controller.site.loading import site_path
from controller.snapshot import Now
from controller.state_dir import default_state_dir, locked
from controller.textfile import printable, read_toml

app = command_app()


@app.command()
def commission(
    site_name: SiteArgument,
    answers: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Take the answers from this TOML file, and ask nothing."),
    ] = None,
    record: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Where to write the HTML record.", show_default="beside the site file"
        ),
    ] = None,
    state_dir: Annotated[
        Path | None,
        typer.Option(
            help="The state directory of `mebrat run`.",
            show_default="~/.local/state/mebrat/ID, or /var/lib/mebrat for the installed site",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Test a newly wired plant step by step, and complete its site file.

    It tests the readings, the feeders and the controls, and writes a record. It asks you before every write.
    Ctrl-C returns the plant to its earlier state. Stop `mebrat run` first.

    Example: mebrat commission site.toml
    """
    try:
        session = _session(site_name, answers, record, as_json)
        state_dir = state_dir or default_state_dir(session.site.site.id, session.site.folder)
        with locked(state_dir) if state_dir.is_dir() else nullcontext():
            _refuse_if_held(session.site, state_dir)
            asyncio.run(run_until_interrupted(session, record))
    except MebratError as error:
        if as_json:
            print_json({"ok": False, "findings": list(error.problems)})
        raise
    for key in session.talk.unused():
        session.talk.say(f"The answer {key} was not needed.")
    if as_json:
        print_json(
            {
                "ok": session.ok,
                "findings": session.findings,
                "results": [result._asdict() for result in session.results],
                "record": session.record or None,
                "control_enabled": session.site.control.enabled,
            }
        )
    if not session.ok:
        raise MebratError("The plant has not passed.", *(printable(text, 2000) for text in session.findings))
    verb = "control" if session.site.control.enabled else "monitor"
    session.talk.say(f"To {verb} the plant: mebrat run {shlex.quote(site_name)}")


def _session(site_name: str, answers: Path | None, record: Path | None, as_json: bool) -> Session:
    site, path = load_checked_site(site_name), site_path(site_name).resolve()
    if not site.devices:
        raise InputError(
            f"{site_name}: devices: there are none. Run `mebrat scan`, then `mebrat init --from`."
        )
    if record is not None and record.suffix.lower() not in (".html", ".htm"):
        raise InputError("--record: give a name that ends in .html.")
    own = None if site_name in bundled_sites() else path
    for file in filter(None, (own, record)):
        if not os.access(file.parent, os.W_OK):
            raise InputError(
                f"{file}: its folder is missing, or is not yours to write to. Choose another, or use sudo."
            )
    talk = Dialogue(
        sys.stderr if as_json else sys.stdout, read_toml(answers) if answers else None, str(answers or "")
    )
    editor = SiteEditor(site, path, own)
    return Session(editor, talk, lambda: time.time() + 3600 * editor.site.site.utc_offset_h)


def _refuse_if_held(site: Site, state_dir: Path) -> None:
    """A person who has stopped the plant or locked a part of it may be working there."""
    saved = load_sections(state_dir, lambda *complaint: None).get("core") if state_dir.is_dir() else None
    modes = initial_state(site, Now(0.0, time.time()), saved).modes
    if modes.stopped or modes.locks:
        raise MebratError(
            "The plant is stopped by an operator, or has a work lock, and these tests would switch it. "
            "Start `mebrat run`, have that person lift it on the page, and stop `mebrat run` again."
        )


async def run_until_interrupted(session: Session, record: Path | None) -> None:
    """The first Ctrl-C or hang-up cancels the steps. Later ones wait until all is put back."""
    steps, loop = asyncio.create_task(run_steps(session, record)), asyncio.get_running_loop()

    def interrupt() -> None:
        session.talk.say()
        session.talk.say("Putting everything back. Wait.")
        if not steps.cancelling():
            steps.cancel()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        with suppress(RuntimeError, ValueError):  # Only the main thread gets signals.
            loop.add_signal_handler(number, interrupt)
    await asyncio.wait([steps])
    if steps.cancelled():
        session.note("Commissioning", "skipped", "it was interrupted")
    else:
        steps.result()
