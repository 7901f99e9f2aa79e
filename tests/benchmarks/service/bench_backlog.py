"""Thirty days without an uplink: the store's size, start-up, and `mebrat run` draining it into InfluxDB.

The backlog is what the real service records of Menko Toli in five minutes of every third hour, repeated
under new stamps. The store compresses five minutes at a time, so the repeats do not flatter its size.
"""

import asyncio
import os
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from controller.site import load_site
from controller.site.telemetry import Telemetry
from controller.telemetry.lines import restamped, stamp_ms
from controller.telemetry.store.batch import Batch, Record
from controller.telemetry.store.writer import Store
from controller.telemetry.totals import merge
from simulators.live import host
from simulators.plant.plant import Plant
from simulators.wire import virtual_time
from tests.controller.harness import MORNING_S, NO_PAGE, running, year_of
from tests.processes import controller, eventually, simulator
from tests.servers import InfluxDB

SITE = "menko-toli"
DAY_S = 86_400
MINUTE_MS = 60_000
STRETCH_MINUTES = 5
STRETCHES = 8
SLOWEST_DRAIN = 100
"""Times real time. Below this the benchmark gives up."""


class Minute(NamedTuple):
    lines: list
    """Each as (line, milliseconds into the minute)."""
    records: list
    tally: dict


async def record_stretch(folder, local_s):
    """Whole minutes of the service's own batches, without the first, in which it starts."""
    minutes = defaultdict(lambda: Minute([], [], {}))

    def keep(batch):
        minute = minutes[batch.first_ms // MINUTE_MS]
        minute.lines.extend((line, stamp_ms(line) % MINUTE_MS) for line in batch.lines)
        minute.records.extend(batch.records)
        merge(minute.tally, batch.tally)

    plant = Plant(load_site(SITE, NO_PAGE), local_s, year=year_of(SITE))
    async with host(plant, in_memory=True) as live, running(live, folder) as service:
        service.parts.telemetry.recorder.store.buffer.add = keep
        await asyncio.sleep((STRETCH_MINUTES + 1) * 60 + 5)
    return [minutes[number] for number in sorted(minutes)[1 : STRETCH_MINUTES + 1]]


def fill(state_dir, stretches, start_s, days, url):
    """Through the store's own writer, at the default cap. Returns the store, and its `site` samples."""
    store = Store(state_dir, Telemetry.model_validate({"influx": {"url": url}, "store": {"flush_s": 60}}))
    site_samples = 0
    for number in range(days * 1440):
        minute = stretches[number % 1440 * len(stretches) // 1440][number % STRETCH_MINUTES]
        first_ms = start_s * 1000 + number * MINUTE_MS
        batch = Batch(first_ms, first_ms + MINUTE_MS - 1, 0, True, tally=minute.tally)
        batch.lines = [restamped(line, first_ms + offset_ms) for line, offset_ms in minute.lines]
        for topic, unix_ms, line in minute.records:
            at_ms = first_ms + unix_ms % MINUTE_MS
            batch.records.append(Record(topic, at_ms, restamped(line, at_ms)))
        site_samples += sum(line.startswith(b"site,") for line in batch.lines)
        store.buffer.add(batch)
        if number % STRETCH_MINUTES == STRETCH_MINUTES - 1:
            store.write()
    store.close()
    return store, site_samples


def health(run):
    return (run.status() or {}).get("health", {})


def cpu_s(run):
    fields = Path(f"/proc/{run.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_mb(run):
    return (
        int(Path(f"/proc/{run.process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
    )


def start_up(site_file, state_dir):
    """Seconds, and CPU-seconds, until it controls, serves its page and has written to its store."""
    for file in state_dir.glob("*.sqlite3"):
        with file.open("rb") as store:
            os.posix_fadvise(store.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    began_s = time.monotonic()
    with controller(site_file, state_dir) as run:
        run.told("READY=1")
        eventually(lambda: health(run).get("backlog_samples"))
        return time.monotonic() - began_s, cpu_s(run)


def drain(site_file, state_dir, backlog, days):
    """Seconds and CPU-seconds taken, missed cycles, and the memory in use at each share of the way."""
    with controller(site_file, state_dir) as run:
        run.told("READY=1")
        began_s, began_cpu_s, memory_mb, left = time.monotonic(), cpu_s(run), [], backlog
        eventually(lambda: health(run).get("backlog_samples"))
        while left > 100:
            assert time.monotonic() - began_s < days * DAY_S / SLOWEST_DRAIN, f"{left} samples never left"
            time.sleep(0.5)
            left = health(run)["backlog_samples"]
            memory_mb.append((1 - left / backlog, resident_mb(run)))
        return time.monotonic() - began_s, cpu_s(run) - began_cpu_s, health(run)["missed_cycles"], memory_mb


def judged(met, text):
    print(f"{text}{'' if met else '  MISSED'}", flush=True)
    return met


def measure(folder, days, stretch_count, starts):
    server, state_dir = InfluxDB(folder), folder / "state"
    end_s = (int(time.time()) // 3600 - 1) * 3600
    hours = range(0, 24, 24 // stretch_count)
    stretches = [
        virtual_time.run(record_stretch(folder / f"hour-{hour}", MORNING_S + (hour - 10) * 3600))
        for hour in hours
    ]
    store, site_samples = fill(state_dir, stretches, end_s - days * DAY_S, days, server.url)
    account, size_mb = store.buffer.stored, store.path.stat().st_size / 1e6
    cap_mb = Telemetry().store.max_size_mb
    yield judged(
        account.waiting == account.recorded and size_mb * 30 / days <= cap_mb,
        f"{days} days: {account.waiting} samples in {size_mb:.0f} MB, {size_mb / days:.1f} MB a day, "
        f"{account.thinned} thinned (target: 30 days whole in {cap_mb:g} MB)",
    )

    with simulator(folder, SITE, {"telemetry.influx": {"url": server.url}}) as site_file:
        pairs = [
            (start_up(site_file, folder / f"new-{n}"), start_up(site_file, state_dir)) for n in range(starts)
        ]
        (new_s, new_cpu_s), (full_s, full_cpu_s) = (map(min, *runs) for runs in zip(*pairs, strict=True))
        yield judged(
            full_s <= 1.25 * new_s and full_cpu_s <= 1.25 * new_cpu_s,
            f"Start-up: {full_s:.2f} s and {full_cpu_s:.2f} CPU-s, against {new_s:.2f} s and {new_cpu_s:.2f} "
            "CPU-s with no store (target: within 25 %)",
        )
        with server:
            took_s, took_cpu_s, missed, memory_mb = drain(site_file, state_dir, account.waiting, days)
            (arrived,) = server.query(f"SELECT count(spilled_kw) FROM site WHERE time < {end_s}s")
    pace = days * DAY_S / took_s
    yield judged(
        pace >= 1000,
        f"Drained in {took_s:.0f} s and {took_cpu_s:.0f} CPU-s: {pace:.0f} times real time (target: 1000)",
    )
    yield judged(
        arrived["count"] == site_samples, f"InfluxDB has {arrived['count']} of {site_samples} seconds"
    )
    early_mb = next(mb for share, mb in memory_mb if share >= 0.25)
    peak_mb = max(mb for _, mb in memory_mb)
    yield judged(
        peak_mb <= 1.1 * early_mb,
        f"Memory: {early_mb:.0f} MB a quarter of the way, {peak_mb:.0f} MB at most (target: within 10 %)",
    )
    yield judged(missed == 0, f"Missed cycles while draining: {missed} (target: 0)")


def main():
    size = (2, 2, 2) if "--quick" in sys.argv else (30, STRETCHES, 3)
    with tempfile.TemporaryDirectory() as folder:
        verdicts = list(measure(Path(folder), *size))
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
