"""Two controllers on one simulated plant: does one undo the other's stop or lock?

First in virtual time, as on two computers. Then as two `mebrat run` processes on this one, over TCP.
"""

import logging
import sys
import tempfile
import time
from pathlib import Path

import tomlkit

from tests.benchmarks.targets import Targets
from tests.controller.devices.two_controllers import contest
from tests.controller.runtime.kills import confirmed, order
from tests.processes import controller, eventually, simulator
from tests.support import free_port

SITE = """\
version = 1
site.id = "two"
control.enabled = true
demand.daily_kwh = 60
hydro = {{ rated_kw = 15, design_flow_m3s = 0.1, net_head_m = 25 }}
ballast.rated_kw = 18
feeders.clinic = {{ priority = 1, share = 1, relay = "relays", channel = 1 }}
feeders.homes = {{ priority = 3, share = 4, relay = "relays", channel = 2 }}
buses.first = {{ kind = "tcp", address = "127.0.0.1:{}" }}
buses.second = {{ kind = "tcp", address = "127.0.0.1:{}" }}
devices.governor = {{ profile = "hydro-governor", bus = "first" }}
devices.relays = {{ profile = "relay-board", bus = "second" }}
"""


CASES = {
    "akaki-kaliti": ("stop", "clinic"),
    "dillamo": ("stop", "turbine", "school"),
    "elc-hydro": ("stop", "mill", "clinic"),
    "gode": ("stop", "inverter"),
}


def on_two_computers(targets):
    cases = [(site, what) for site, whats in CASES.items() for what in whats]
    for later in (False, True):
        outcomes = []
        for site, what in cases[:1] if "--quick" in sys.argv else cases:
            with tempfile.TemporaryDirectory() as folder:
                outcomes.append(outcome := contest(Path(folder), site, what, 90 if later else 30, later))
            print(f"{site}, {what}, the second starts {'later' if later else 'first'}: {outcome}")
        targets.at_most("  Switched on again", max(each.undone for each in outcomes), 2 * later, "times", 0)
        targets.at_most(
            "  Left on, or no alarm", sum(o.at_end or not o.told for o in outcomes), 0, "cases", 0
        )


def main():
    targets = Targets()
    logging.disable(logging.CRITICAL)
    on_two_computers(targets)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (plant := folder / "plant.toml").write_text(SITE.format(free_port(), free_port()))
        with simulator(folder, plant, options=()) as site:
            document = tomlkit.parse(site.read_text()).unwrap()
            port, document["operator"]["page"]["port"] = document["operator"]["page"]["port"], free_port()
            (folder / "b").mkdir()
            (other := folder / "b" / "site.toml").write_text(tomlkit.dumps(document))
            with controller(site, folder / "a") as first, controller(other, folder / "b" / "state") as second:
                eventually(lambda: all((each.status() or {}).get("energised") for each in (first, second)))
                time.sleep(5)
                assert confirmed(order(port, (folder / "a" / "token").read_text().strip(), "stop"))
                eventually(lambda: not any(feeder["closed"] for feeder in first.status()["feeders"]))
                undone = 0
                for _ in range(40 if "--quick" in sys.argv else 150):
                    time.sleep(0.2)
                    undone += any(feeder["closed"] for feeder in first.status()["feeders"])
                alarms = [
                    alarm["text"]
                    for each in (first, second)
                    for alarm in each.status()["alarms"]
                    if alarm["kind"] == "other-writer"
                ]
    print("The controllers say:", *alarms)
    targets.at_least("Other writer found", len(alarms), 1, "alarms", 0)
    targets.at_most("A feeder was closed again", undone, 0, "looks", 0)
    return targets.status


if __name__ == "__main__":
    sys.exit(main())
