"""What an open page costs on the wire, and whether a year's chart moves a cycle."""

import asyncio
import json
import socket
import sys
import time
from contextlib import asynccontextmanager, suppress
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

from simulators.plant.setup import Disturbance
from tests.benchmarks.service.probe import wire_bytes
from tests.benchmarks.service.probed import probed
from tests.benchmarks.targets import Targets
from tests.controller.operator.browser import PHONE, chromium, set_hidden
from tests.controller.operator.harness import local_s, make_rig, running, village
from tests.controller.operator.stored_days import store_days
from tests.processes import simulator

POLL_S = 3


class Meter:
    """A relay on loopback that counts what the kernel sent and received for the browser, with headers."""

    def __init__(self, port):
        self._port, self._open, self._closed_bytes = port, set(), 0

    @property
    def total_bytes(self):
        return self._closed_bytes + sum(map(wire_bytes, self._open))

    async def relay(self, reader, writer):
        self._open.add(copy := socket.socket(fileno=writer.get_extra_info("socket").dup().detach()))
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._port)

        async def pour(source, sink):
            with suppress(OSError):
                while data := await source.read(65_536):
                    sink.write(data)
                sink.write_eof()

        try:
            await asyncio.gather(pour(reader, far_writer), pour(far_reader, writer))
        finally:
            self._closed_bytes += wire_bytes(copy)
            self._open.remove(copy)
            for end in (copy, writer, far_writer):
                end.close()


@asynccontextmanager
async def metered(url):
    meter = Meter(urlsplit(url).port)
    async with await asyncio.start_server(meter.relay, "127.0.0.1", 0) as server:
        yield meter, f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/"


async def watch(bench, page, duration_s):
    """The plant's clock and the browser's move on together, by one request at a time."""
    answered = asyncio.Event()
    page.on("requestfinished", lambda request: request.url.endswith("/api/status") and answered.set())
    for step in range(duration_s // POLL_S):
        bench.advance(POLL_S)
        if step % 20 == 0:
            await bench.telemetry.recorder.flush()
        answered.clear()
        while not answered.is_set():
            await page.clock.run_for(POLL_S * 1000)
            with suppress(TimeoutError):
                await asyncio.wait_for(answered.wait(), 2)


async def page_bytes(targets, folder, duration_s):
    rig = make_rig(village("goda-warke"), "2026-12-15 17:30")
    async with (
        running(rig, folder) as bench,
        metered(bench.url) as (meter, url),
        chromium() as browser,
    ):
        page = await browser.new_page(viewport=PHONE)
        await page.clock.install(time=0)
        await page.clock.pause_at(1)
        await page.goto(f"{url}?lang=am")
        await page.wait_for_selector("#charts figure")
        first_bytes = meter.total_bytes
        rig.link.set_fault("pv-1", "silent")
        await watch(bench, page, duration_s // 2)
        for kind in ("turbine-trip", "inverter-trip"):
            rig.plant.disturb(Disturbance(kind=kind, value=60))
        await watch(bench, page, duration_s // 2)
        await set_hidden(page, True)
        await asyncio.sleep(2)  # for what it asked while it was in sight
        open_bytes, events, asked = meter.total_bytes, len(bench.events), []
        page.on("request", lambda request: asked.append(request))
        await page.clock.run_for(3_600_000)
        await asyncio.sleep(1)
        hidden_bytes = meter.total_bytes - open_bytes
        await page.close()
    print(f"First visit, in Amharic: {first_bytes / 1000:.0f} kB. Then {duration_s} s with {events} events.")
    hourly_bytes = first_bytes + (open_bytes - first_bytes) * 3600 / duration_s
    targets.at_most("An hour open, the first visit included", hourly_bytes / 1e6, 2, "MB", 2)
    targets.at_most(f"Requests in an hour hidden ({hidden_bytes} bytes)", len(asked), 0, "", 0)


def year_charts(targets, folder, duration_s):
    year = date.today().year - 1
    store_days(folder / "state", local_s(f"{year}-01-01"), 365)
    with simulator(folder) as site_file, probed(site_file, folder / "state") as run:
        run.until(lambda status: status["health"]["cycles"] > 8)
        run.mark()
        began_s, took_s = time.monotonic(), []
        while time.monotonic() - began_s < duration_s:
            # Each names another day, so none comes from the cache.
            asked_s, day = time.monotonic(), date.fromordinal(date(year, 1, 1).toordinal() + len(took_s))
            chart = json.loads(run.running.get(f"/api/history?span=year&date={day}"))
            took_s.append(time.monotonic() - asked_s)
            assert chart["load_kw"][:365] == [7] * 365
            time.sleep(max(0, 1 - took_s[-1]))
        run.mark()
    used, (first, last) = run.used(), run.notes["marks"]
    late_s = max(late_s for at_s, late_s in run.notes["cycles"] if first["at_s"] <= at_s <= last["at_s"])
    print(f"{len(took_s)} charts, the slowest in {max(took_s):.1f} s. Latest cycle: {1000 * late_s:.0f} ms")
    targets.at_most(f"Missed cycles in {used['at_s']:.0f} s", used["missed_cycles"], 0, "", 0)


def main(quick):
    targets = Targets()
    with TemporaryDirectory(prefix="mebrat-bench-") as first, TemporaryDirectory() as second:
        asyncio.run(page_bytes(targets, Path(first), 600 if quick else 3600))
        year_charts(targets, Path(second), 10 if quick else 60)
    return targets.status


if __name__ == "__main__":
    sys.exit(main("--quick" in sys.argv))
