"""What Mebrat reads from the files that a release stored. Released Python names only, as in interfaces.py."""

import asyncio
import json
import re

from controller.devices.profile import load_profile
from controller.telemetry.reader import StoreReader

from controller.site import load_site
from simulators.scenario.definition import load_scenario
from simulators.wire import virtual_time
from tests.compat.interfaces import NOON_S, serving

SPAN_S = (NOON_S, NOON_S + 3600)


def as_written(section):
    return section.model_dump(mode="json", exclude_unset=True)


def _store(state_dir):
    reader = StoreReader(state_dir)
    samples = list(reader.samples("site", *SPAN_S))
    return {
        "samples": len(samples),
        "last_sample": samples[-1]._asdict(),
        "counters": reader.counters(),
        "load_kw": reader.history(NOON_S, NOON_S + 600).columns["load_kw"],
        "load_kwh": reader.ledger(*SPAN_S).load_kwh,
        "events": [event[:5] for event in reader.events()],
    }


async def _after_a_restart(site_file, state_dir):
    site = load_site(site_file, {"operator": {"page": {"enabled": False}}})
    async with serving(site, state_dir, NOON_S + 720) as (_, service):
        await asyncio.sleep(2)
        status = service.parts.operations.status()
    return {
        "mode": status["mode"],
        "alarms": sorted(alarm["key"] for alarm in status["alarms"]),
        "files_set_aside": [
            path.name for path in state_dir.iterdir() if re.search("unreadable|damaged", path.name)
        ],
    }


def readings(folder):
    """By file, as JSON. It runs a controller in the state directory, so give it a copy."""
    read = {
        "sites": load_site,
        "profiles": load_profile,
        "scenarios": lambda path: load_scenario(path).definition,
    }
    found = {
        f"{kind}/{path.name}": as_written(load(path))
        for kind, load in read.items()
        for path in sorted((folder / kind).glob("*.toml"))
    }
    found["store"] = _store(folder / "state")
    found["state"] = virtual_time.run(_after_a_restart(folder / "sites/goda-warke.toml", folder / "state"))
    return json.loads(json.dumps(found))
