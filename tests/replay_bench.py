"""A recording through `mebrat read` and through the service's own polling, both in virtual time."""

import asyncio
from pathlib import Path

from controller.devices.commissioning.probe import probe_site
from controller.devices.fleet import Fleet
from controller.devices.profiles.loading import load_profile
from controller.devices.recording.player import Player
from simulators.wire import virtual_time
from tests.fleet_bench import PORT, site_of

RUN_S = 30


def replayed(way, profile_name, traffic, folder=Path(), **device):
    """The device's state. `way` is "read" or "run"."""
    profile = load_profile(profile_name, folder)
    player = Player(profile, traffic)
    if device.get("unit") is None:
        device["unit"] = profile.link.unit if player.first_unit is None else player.first_unit
    buses = {"line": {"kind": "serial" if profile.serial else "rtu", "port": PORT}}
    site = site_of(folder, buses, {"it": {"profile": profile_name, "bus": "line", **device}})

    async def read():
        return (await probe_site(site, player.open_stream))["it"].state

    async def run():
        fleet = Fleet(site, open_stream=player.open_stream)
        polling = asyncio.create_task(fleet.run())
        await asyncio.sleep(RUN_S)
        state = fleet.snapshot(asyncio.get_running_loop().time()).devices["it"]
        polling.cancel()
        await asyncio.wait([polling])
        return state

    return virtual_time.run(read() if way == "read" else run())
