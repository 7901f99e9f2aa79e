"""`mebrat run` as a child process, followed through its own HTTP API."""

import asyncio
import subprocess
import sys
from pathlib import Path
from typing import Any

import aiohttp

from controller.control.orders import Action, Order
from controller.errors import InputError, MebratError
from controller.operator.files import read_record
from controller.operator.identity import FILE_NAME, Identity

_RUN = "from controller.cli.main import main; main()"
_STOP_S = 10


class ServiceProcess:
    def __init__(self, site_file: Path, session: aiohttp.ClientSession) -> None:
        self._site_file, self._session = site_file, session
        self._state_dir, self._log = site_file.with_name("state"), site_file.with_name("log")
        self._process: subprocess.Popen[bytes] | None = None
        self._url = ""

    def start(self) -> None:
        if self._process is not None:
            return
        # It names the page's port, which the next process chooses anew.
        (self._state_dir / FILE_NAME).unlink(missing_ok=True)
        self._url = ""
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-c",
                    _RUN,
                    "run",
                    str(self._site_file),
                    "--state-dir",
                    str(self._state_dir),
                ],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def kill(self) -> None:
        """SIGKILL: no farewell, as in a power cut."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._process = None

    async def stop(self) -> None:
        if self._process is not None:
            self._process.terminate()
            try:
                await asyncio.to_thread(self._process.wait, _STOP_S)
            except subprocess.TimeoutExpired:
                pass
            finally:
                self.kill()

    async def status(self) -> dict[str, Any] | None:
        """None while it is down or starting."""
        if self._process is None:
            return None
        if self._process.poll() is not None:
            last_lines = self._log.read_text(errors="replace").splitlines()[-5:]
            raise MebratError("The controller stopped by itself. Its last words:", *last_lines)
        try:
            self._url = self._url or read_record(self._state_dir / FILE_NAME, Identity).page_url.rstrip("/")
            async with self._session.get(f"{self._url}/api/status") as reply:
                status: dict[str, Any] | None = await reply.json() if reply.ok else None
                return status
        except (InputError, aiohttp.ClientError, TimeoutError):
            return None

    async def obey(self, order: Order) -> None:
        command: dict[str, Any] = {"action": order.action.value}
        if order.feeder:
            command["feeder"] = order.feeder
        if order.source:
            command["source"] = order.source
        if order.action in (Action.LOCK, Action.UNLOCK):
            command["name"] = order.name
        if order.duration_s != Order(order.action).duration_s:
            command["duration_s"] = order.duration_s
        if await self.status() is None:
            raise InputError(f"The order {order.action} came while the controller was down. Give it later.")
        headers = {"Authorization": f"Bearer {(self._state_dir / 'token').read_text().strip()}"}
        async with self._session.post(f"{self._url}/api/commands", json=command, headers=headers) as reply:
            if not reply.ok:
                raise InputError(f"The order {order.action} was refused: {await reply.text()}")
