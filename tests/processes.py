"""`mebrat sim` and `mebrat run` as real processes, with this one in systemd's place."""

import json
import os
import socket
import subprocess
import time
import uuid
from contextlib import contextmanager
from urllib.request import ProxyHandler, build_opener

import tomlkit

from tests.support import MEBRAT, free_port

DEADLINE_S = 90


def eventually(condition):
    deadline_s = time.monotonic() + DEADLINE_S
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.05)
    return result


@contextmanager
def started(command, log_path, **options):
    with log_path.open("w") as log:
        process = subprocess.Popen(list(map(str, command)), **{"stdout": log, "stderr": log} | options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(DEADLINE_S)
        finally:
            process.kill()


@contextmanager
def simulator(folder, site="menko-toli", settings=None, options=("--no-motor",)):
    """Yields the site file that reaches it, with the page on a free port and `settings` by dotted key."""
    path, log = folder / "site.toml", folder / "sim.log"
    command = [MEBRAT, "sim", site, "--write-site", path, "--date", "10-15", "--hour", "9:05", *options]
    path.unlink(missing_ok=True)
    with started(command, log) as process:
        eventually(lambda: path.exists() or process.poll() is not None)
        assert path.exists(), log.read_text()
        document = tomlkit.parse(path.read_text()).unwrap()
        for dotted, value in {"operator.page.port": free_port(), **(settings or {})}.items():
            *tables, key = dotted.split(".")
            table = document
            for name in tables:
                table = table.setdefault(name, {})
            table[key] = value
        path.write_text(tomlkit.dumps(document))
        yield path


class Controller:
    def __init__(self, process, notifications, site_file, log_path):
        self.process, self._notifications, self.log_path = process, notifications, log_path
        self.url = f"http://127.0.0.1:{tomlkit.parse(site_file.read_text())['operator']['page']['port']}"

    def told(self, start):
        """The next notification that starts so."""
        deadline_s = time.monotonic() + DEADLINE_S
        while time.monotonic() < deadline_s:
            try:
                if (message := self._notifications.recv(65_536).decode()).startswith(start):
                    return message
            except TimeoutError:
                if self.process.poll() is not None:
                    break
        raise AssertionError(f"no {start}; its log:\n{self.log_path.read_text()}")

    def get(self, path):
        with build_opener(ProxyHandler({})).open(self.url + path, timeout=DEADLINE_S) as reply:
            return reply.read()

    def status(self):
        """None until the page is up."""
        try:
            return json.loads(self.get("/api/status"))
        except OSError:
            return None


@contextmanager
def controller(site_file, state_dir, program=(MEBRAT,), **environment):
    name, log_path = f"mebrat-test-{uuid.uuid4().hex}", site_file.with_name("run.log")
    command = [*program, "run", site_file, "--state-dir", state_dir]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notifications:
        notifications.bind(f"\0{name}")
        notifications.settimeout(1)
        with started(
            command, log_path, env=os.environ | {"NOTIFY_SOCKET": f"@{name}"} | environment
        ) as process:
            yield Controller(process, notifications, site_file, log_path)
