"""The two ways in which a message leaves: Apprise in a process of its own, and the site's modem."""

import asyncio
import json
import sys
from collections.abc import Awaitable, Callable
from functools import partial

from controller.errors import InputError, MebratError
from controller.operator.messages.sms import Spool
from controller.operator.messages.wording import Message
from controller.runtime.child import run_child
from controller.runtime.offload import Offload
from controller.site.schema import Site

Carry = Callable[[str, Message], Awaitable[None]]
"""Takes a recipient's name. Returns once the message has left, or raises MebratError with cause and cure."""

WORKER = (sys.executable, "-P", "-m", "controller.operator.messages.apprise_worker")
APPRISE_PATIENCE_S = 90.0
MODEM_PATIENCE_S = 180.0
MODEM_LOOK_S = 1.0


class Carriers:  # English only
    def __init__(self, site: Site, offload: Offload, sender: str = "service") -> None:
        """`sender` keeps this one's files in the modem's folders apart from another's."""
        self._site, self._offload, self._sender = site, offload, sender
        self._one_process = asyncio.Lock()

    async def __call__(self, name: str, message: Message) -> None:
        if self._site.operator.messages.recipients[name].sms:
            await self._by_modem(self._spool(name), message)
        else:
            await self._by_apprise(await self._offload(partial(self._url, name)), message)

    def problems(self) -> list[str]:
        """What is wrong on this machine with the secrets and the modem's folders. It sends nothing."""
        found: list[str] = []
        for name, recipient in self._site.operator.messages.recipients.items():
            try:
                self._spool(name).check() if recipient.sms else self._url(name)
            except InputError as error:
                found += error.problems
            except OSError as error:
                found.append(f"operator.messages.sms_spool: {_spool_problem(error)}")
        return list(dict.fromkeys(found))

    def _url(self, name: str) -> str:
        secret = self._site.operator.messages.recipients[name].url
        assert secret is not None
        return secret.reveal(self._site.folder, f"operator.messages.recipients.{name}.url")

    def _spool(self, name: str) -> Spool:
        settings = self._site.operator.messages
        number = settings.recipients[name].sms or ""
        return Spool(self._site.folder / settings.sms_spool, number, f"{self._sender}/{name}")

    async def _by_apprise(self, url: str, message: Message) -> None:
        # On standard input, since the arguments of a process are open to every user.
        request = json.dumps({"url": url, **message._asdict()}).encode()
        try:
            async with self._one_process, asyncio.timeout(APPRISE_PATIENCE_S):
                done = await run_child(WORKER, request)
        except TimeoutError:
            raise MebratError("the service does not answer in time. Check the uplink.") from None
        except OSError as error:
            raise MebratError(f"Apprise cannot be started ({error.strerror}). Restart Mebrat.") from None
        if done.returncode:
            raise MebratError(f"Apprise ended with status {done.returncode}. Install Mebrat again.")
        if cause := done.stdout.decode(errors="replace").strip():
            raise MebratError(f"{cause}.")

    async def _by_modem(self, spool: Spool, message: Message) -> None:
        loop = asyncio.get_running_loop()
        deadline_s = loop.time() + MODEM_PATIENCE_S
        try:
            name = await self._offload(partial(spool.hand_in, message.text, message.severity == "critical"))
            look = partial(spool.place_of, name)
            while (place := await self._offload(look)) == "outbox" and loop.time() < deadline_s:  # noqa: ASYNC110
                await asyncio.sleep(MODEM_LOOK_S)
            # Taken back if it is still there: the next try says what is true by then.
            await self._offload(spool.clear)
        except OSError as error:
            raise MebratError(_spool_problem(error)) from None
        if place == "outbox":
            raise MebratError(
                "the modem does not take it. Check the modem, and: systemctl status gammu-smsd."
            )
        if place == "error":
            raise MebratError("the modem could not send it. Check the signal, the credit and the number.")


def _spool_problem(error: OSError) -> str:  # English only
    return f"{error.strerror or error}. Check the card, and run the installer with --with-sms."
