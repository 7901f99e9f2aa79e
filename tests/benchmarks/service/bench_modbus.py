"""The whole controller's CPU for each Modbus transaction, beside a bare pymodbus loop on the same blocks.

Each has a simulated Menko Toli of its own, and they run at the same time.
"""

import asyncio
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.site import load_site
from tests.benchmarks.service.bare_pymodbus import BareLoop
from tests.benchmarks.service.probed import everything_on, probed
from tests.benchmarks.targets import Targets
from tests.processes import simulator
from tests.servers import InfluxDB, Mosquitto

FLAT_OUT = {f"devices.{name}.poll_s": 0.01 for name in load_site("menko-toli").devices}


async def beside_a_bare_loop(run, bare, duration_s):
    """The bare loop's transactions and CPU time, between two marks of the controller."""
    async with asyncio.TaskGroup() as tasks:
        polling = tasks.create_task(bare.run())
        await asyncio.sleep(3)
        run.mark()
        transactions, began_s = bare.transactions, time.process_time()
        await asyncio.sleep(duration_s)
        run.mark()
        polling.cancel()
        return {"transactions": bare.transactions - transactions, "cpu_s": time.process_time() - began_s}


def compare(targets, title, folder, uplinks, polling, duration_s):
    ours, theirs = folder / title / "mebrat", folder / title / "bare"
    ours.mkdir(parents=True), theirs.mkdir()
    with (
        simulator(ours, settings=uplinks | polling) as site_file,
        simulator(theirs, settings=polling) as bare_file,
        probed(site_file, ours / "state") as run,
    ):
        bare = BareLoop(load_site(bare_file))
        run.until(lambda status: status["plan"])
        theirs_used = asyncio.run(beside_a_bare_loop(run, bare, duration_s))
    print(title)
    costs_us = []
    for name, used in (("Mebrat", run.used()), ("pymodbus", theirs_used)):
        costs_us.append(1e6 * used["cpu_s"] / used["transactions"])
        rate = used["transactions"] / duration_s
        print(f"  {name}: {rate:.0f} transactions a second, {costs_us[-1]:.0f} µs each")
    targets.at_most("  Ratio", costs_us[0] / costs_us[1], 2, "", 2)


def main(quick):
    targets = Targets()
    with (
        TemporaryDirectory(prefix="mebrat-bench-") as name,
        InfluxDB(folder := Path(name)) as influx,
        Mosquitto(folder) as broker,
    ):
        uplinks = everything_on(influx, broker)
        compare(targets, "At the site's own pace", folder, uplinks, {}, 20 if quick else 60)
        compare(targets, "As fast as the buses go", folder, uplinks, FLAT_OUT, 10 if quick else 30)
    return targets.status


if __name__ == "__main__":
    sys.exit(main("--quick" in sys.argv))
