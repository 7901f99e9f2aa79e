"""`mebrat message`: a test message to the people who are sent alarms."""

import asyncio
from typing import Annotated

import typer

from controller.cli.common import JsonOption, SiteArgument, command_app, print_json
from controller.errors import InputError, MebratError
from controller.operator.messages.carriers import Carriers
from controller.operator.messages.wording import Wording
from controller.runtime.offload import in_thread
from controller.site import Site, load_site
from controller.textfile import printable
from controller.validation import shown, suggestion

app = command_app()


async def _send_tests(site: Site, names: list[str]) -> dict[str, str]:
    carry, recipients = Carriers(site, in_thread, sender="test"), site.operator.messages.recipients

    async def send(name: str) -> str:
        try:
            await carry(name, Wording(site, recipients[name]).test())
        except MebratError as error:
            return str(error)
        return ""

    return dict(zip(names, await asyncio.gather(*map(send, names)), strict=True))


@app.command()
def message(
    site: SiteArgument,
    to: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Send only to this recipient.", show_default="everyone"),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Send a test message to each recipient in the site file.

    It says whether each message was sent. An SMS can take 3 minutes.

    Example: mebrat message site.toml --to operator
    """
    loaded = load_site(site)
    recipients = loaded.operator.messages.recipients
    if not recipients:
        raise InputError(f"{site}: it has no recipients. Add [operator.messages.recipients.NAME] to it.")
    for name in to or ():
        if name not in recipients:
            raise InputError(f"--to: there is no recipient {shown(name)}. {suggestion(name, recipients)}")
    problems = asyncio.run(_send_tests(loaded, list(dict.fromkeys(to or recipients))))
    if as_json:
        outcomes = {name: {"sent": not problem, "problem": problem} for name, problem in problems.items()}
        print_json({"ok": not any(problems.values()), "recipients": outcomes})
    else:
        for name, problem in problems.items():
            print(f"{printable(name)}: {f'NOT sent: {problem}' if problem else 'sent. Ask whether it came.'}")
    raise typer.Exit(1 if any(problems.values()) else 0)
