"""Scenarios over real sockets and ptys, against `mebrat run` in its own process."""

import asyncio
import json
import subprocess

import pytest

from controller.errors import InputError
from controller.site import load_site
from simulators.live import host
from simulators.plant.plant import Plant
from simulators.plant.setup import Start
from simulators.scenario.hardware import with_real_device
from tests.simulators.days import local_s
from tests.support import MEBRAT, mebrat

ORDER_TO_A_REAL_RELAY = """version = 1
site = "menko-toli"
duration_s = 8
start = { load_kw = 10 }
events = [{ at_s = 1, kind = "order", action = "feeder-off", feeder = "school" }]
limits = [
    { says = "On at first", quantity = "on:school", min = 1, until_s = 1 },
    { says = "The plant follows", quantity = "on:school", max = 0, when = "settled", within_s = 8 },
]
"""


@pytest.mark.long
def test_mill_start_and_controller_death_pass_over_real_modbus():
    # Side by side, since each takes a minute of mostly idle time.
    runs = [
        subprocess.Popen(
            [MEBRAT, "scenario", name, "--real-time", "--json"], stdout=subprocess.PIPE, text=True
        )
        for name in ("mill-start", "controller-death")
    ]
    mill, death = (json.loads(run.communicate(timeout=180)[0]) for run in runs)
    assert mill["passed"], mill
    assert mill["frequency_min_hz"] < 48.5
    assert death["passed"], death
    assert death["frequency_min_hz"] < 49.4, "the setpoints must really have lapsed"


async def test_a_device_outside_the_simulation_takes_a_twins_place(tmp_path):
    # The "real" relay board belongs to a second plant, which the scenario knows only by its port.
    bench = Plant(load_site("menko-toli"), local_s(9), start=Start(load_kw=5))
    (tmp_path / "order.toml").write_text(ORDER_TO_A_REAL_RELAY)
    async with host(bench, free_addresses=True) as live:
        port = live.site.buses[live.site.devices["relays"].bus].port
        done = await asyncio.to_thread(
            mebrat, "scenario", tmp_path / "order.toml", "--real-time", "--real", f"relays={port}"
        )
    assert done.returncode == 0, done.stdout + done.stderr
    assert not bench.state.feeders_closed["school"]


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("relays", "write DEVICE=ADDRESS"),
        ("relay=/dev/x", 'Did you mean "relays"'),
        ("inverter=a b", "HOST:PORT"),
    ],
)
def test_a_wrong_real_device_is_explained(option, message):
    with pytest.raises(InputError, match=message):
        with_real_device(load_site("menko-toli"), option)


def test_a_real_device_keeps_its_line_settings_and_leaves_its_neighbours():
    site, _ = with_real_device(load_site("menko-toli"), "mppt-2=/dev/ttyUSB7")
    bus = site.buses[site.devices["mppt-2"].bus]
    assert (bus.port, bus.baud, site.devices["mppt-2"].unit) == ("/dev/ttyUSB7", 115200, 2)
    assert site.devices["mppt-1"].bus == "rs485"
