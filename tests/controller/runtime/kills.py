"""SIGKILL for the real controller around a stop or a lock, on a small disk of its own that may be full."""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from random import Random

from controller.runtime import reserve, saved_state
from tests.processes import controller, eventually
from tests.support import free_port

SITE = """\
version = 1
site.id = "kills"
control.enabled = true
operator.page.port = {port}
inverter.rated_kw = 10
battery.capacity_kwh = 10
battery.chemistry = "lithium"
buses.line = {{ kind = "rtu", port = "{folder}/no-such-port" }}
devices.inverter = {{ profile = "sunspec", bus = "line", roles = ["inverter", "battery"] }}
"""
KEYS = {action: {"source": "inverter", "name": "Almaz"} for action in ("lock", "unlock")}
NAMESPACES = {"tmpfs": ["unshare", "--map-root-user", "--mount"], "ext4": ["unshare", "--mount"]}


def can_mount(filesystem):
    if filesystem == "ext4" and not os.access("/dev/loop-control", os.W_OK):
        return False
    return subprocess.run([*NAMESPACES[filesystem], "true"], check=False).returncode == 0


def kill_around_stops(folder, filesystem, disks, actions=("stop",)):
    """One kill for each of `disks`, which are "healthy" or "full". The `actions` change every two."""
    command = [
        *NAMESPACES[filesystem],
        sys.executable,
        "-m",
        __name__,
        folder,
        filesystem,
        ",".join(actions),
        *disks,
    ]
    return Counter(json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[3])))


def mount(folder, filesystem):
    (disk := folder / "disk").mkdir()
    source = ["-t", "tmpfs", "-o", "size=8m", "none"]
    if filesystem == "ext4":
        subprocess.run(
            ["/usr/sbin/mkfs.ext4", "-q", "-m", "0", folder / "image", "16M"], check=True, stdout=2
        )
        source = ["-o", "loop", folder / "image"]
    subprocess.run(["mount", *source, disk], check=True)
    return disk


def fill(disk):
    with (disk / "ballast").open("ab", buffering=0) as file:
        for size in (1 << 20, 1 << 15, 1 << 10):
            with suppress(OSError):
                for _ in range(1 << 16):
                    file.write(bytes(size))
                    os.fsync(file.fileno())


def order(port, token, action):
    connection = HTTPConnection("127.0.0.1", port, timeout=60)
    headers = {"Content-Type": "application/json", "Authorization": f"Bearer {token}"}
    connection.request(
        "POST", "/api/commands", json.dumps({"action": action} | KEYS.get(action, {})), headers
    )
    return connection


def confirmed(connection):
    try:
        return json.load(connection.getresponse())["ok"]
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()


def main(folder, filesystem, actions, disks):
    disk, port, noise, counts = mount(folder, filesystem), free_port(), Random(1), Counter()
    state, site, promised = disk / "state", folder / "site.toml", False
    action = None
    site.write_text(SITE.format(port=port, folder=folder))
    for number, condition in enumerate([*disks, None]):
        with controller(site, state) as running:
            running.told("READY=1")
            status = eventually(running.status)
            kept = status["locks"] if action == "lock" else status["mode"] == "stopped"
            counts["lost"] += promised and not kept
            if condition is None:
                break
            token = (state / "token").read_text().strip()
            (disk / "ballast").unlink(missing_ok=True)
            action = actions[number // 2 % len(actions)]
            assert not status["locks"] or confirmed(order(port, token, "unlock"))
            began_s = time.monotonic()
            assert confirmed(order(port, token, "reset"))
            usual_s = time.monotonic() - began_s
            if condition == "full":
                fill(disk)
            stop = order(port, token, action)
            # Every other kill follows the reply at once. The rest fall anywhere around it.
            promised = confirmed(stop) if number % 2 == 0 else time.sleep(noise.uniform(0, 1.5 * usual_s))
            running.process.kill()
            running.process.wait()
            promised = confirmed(stop) if promised is None else promised
        counts["confirmed" if promised else "unconfirmed" if number % 2 else "refused"] += 1
        counts["on a full disk"] += (
            "No space left" in running.log_path.read_text() or os.statvfs(disk).f_bavail == 0
        )
        if promised and noise.random() < 0.5:
            counts["then damaged"] += 1
            with (state / noise.choice([*reserve.FILE_NAMES, *saved_state.FILE_NAMES])).open("r+b") as file:
                file.write(noise.randbytes(40))
    print(json.dumps(counts))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2], sys.argv[3].split(","), sys.argv[4:])
