"""Menko Toli with more and more charge controllers: CPU, memory and missed cycles from 10 to 100 devices."""

import sys
import time
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import tomlkit

from controller.site.loading import site_path
from tests.benchmarks.service.probed import everything_on, memory_mb, probed
from tests.benchmarks.targets import Targets
from tests.processes import simulator
from tests.servers import InfluxDB, Mosquitto

DEVICES_A_BUS = 8


def write_village(path, count):
    """The added buses are RS-485 lines and Modbus TCP gateways in turn."""
    table = tomlkit.parse(site_path("menko-toli").read_text()).unwrap()
    for number in range(count - len(table["devices"])):
        bus, place = divmod(number, DEVICES_A_BUS)
        line = {"kind": "rtu", "port": f"line-{bus}", "baud": 115_200}
        table["buses"][f"more-{bus}"] = (
            {"kind": "tcp", "address": f"127.0.0.1:{16_000 + bus}"} if bus % 2 else line
        )
        table["devices"][f"more-{number}"] = {
            "profile": "epever-tracer",
            "bus": f"more-{bus}",
            "unit": place + 1,
        }
    path.write_text(tomlkit.dumps(table))
    return path


def measure(folder, count, settings, duration_s):
    folder.mkdir()
    with (
        simulator(folder, write_village(folder / "village.toml", count), settings) as site_file,
        probed(site_file, folder / "state") as run,
    ):
        run.until(lambda status: status["plan"] and all(device["online"] for device in status["devices"]))
        run.mark()
        time.sleep(duration_s)
        run.mark()
        resident_mb = memory_mb(run.pid, "VmHWM")
    used = run.used()
    cpu_pct, missed = 100 * used["cpu_s"] / used["at_s"], run.notes["marks"][-1]["missed_cycles"]
    rate = used["transactions"] / used["at_s"]
    print(
        f"| {count} | {rate:.0f} | {cpu_pct:.1f} % | {resident_mb:.0f} MB | {missed} | {used['errors']} |",
        flush=True,
    )
    return count, cpu_pct, missed


def main(quick):
    print("| Devices | Transactions a second | CPU | Memory | Missed cycles | Modbus errors |")
    with (
        TemporaryDirectory(prefix="mebrat-bench-") as name,
        InfluxDB(folder := Path(name)) as influx,
        Mosquitto(folder) as broker,
    ):
        rows = [
            measure(folder / str(count), count, everything_on(influx, broker), 10 if quick else 25)
            for count in ((10, 100) if quick else (10, 30, 100))
        ]
    targets = Targets()
    for (few, few_pct, _), (many, many_pct, _) in pairwise(rows):
        targets.at_most(
            f"CPU from {few} to {many} devices", many_pct / few_pct, round(many / few, 2), "times"
        )
    targets.at_most("Missed cycles", sum(missed for *_, missed in rows), 0, "", 0)
    return targets.status


if __name__ == "__main__":
    sys.exit(main("--quick" in sys.argv))
