"""The second half of scripts/try-home-assistant: two villages, a broker, and the verdict."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from controller.site import load_site
from controller.telemetry.mqtt.discovery import announcements
from controller.telemetry.mqtt.topics import Topics
from tests.processes import started
from tests.servers import Mosquitto
from tests.support import MEBRAT

VILLAGES = ("menko-toli", "goda-warke")
DEADLINE_S = 900
NO_SENSOR = {"mebrat-goda-warke__battery_temperature_c"}
"""That village does not measure it, so it is rightly unknown."""


def announced(name):
    site = load_site(name)
    return {c["unique_id"] for c in announcements(site, Topics(site.site.id), "homeassistant").values()}


def main(work):
    expected = set().union(*map(announced, VILLAGES))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=work)))
        broker = stack.enter_context(Mosquitto(folder))
        for name in VILLAGES:
            command = [MEBRAT, "demo", "--site", name, "--duration", DEADLINE_S, "--state-dir", folder / name]
            command += ["--mqtt", f"{broker.host}:{broker.port}", "--http-port", 0, "--json"]
            stack.enter_context(started(command, work / f"{name}.log"))
        inside = [work / "python", "-P", Path(__file__).with_name("inside.py")]
        output = subprocess.check_output(
            [*inside, folder, str(broker.port), str(len(expected - NO_SENSOR))],
            env=os.environ | {"PYTHONPATH": str(work / "packages")},
            timeout=DEADLINE_S,
        )
    seen = json.loads(output)
    states = seen["states"]
    problems = [*seen["warnings"], *(f"{key}: missing" for key in sorted(expected - states.keys()))]
    lacking = {key for key, state in states.items() if state in ("unknown", "unavailable")}
    problems += [f"{key}: {states[key]}" for key in sorted(lacking - NO_SENSOR)]
    for name in VILLAGES:
        frequency = states.get(f"mebrat-{name}__frequency_hz", "")
        if not (frequency[:1].isdigit() and 45 < float(frequency) < 55):
            problems.append(f"{name}: the frequency is {frequency!r}")
    print(f"Home Assistant {seen['version']} has {len(states)} of {len(expected)} entities.")
    print("\n".join(problems) or "PASS home-assistant")
    return bool(problems)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
