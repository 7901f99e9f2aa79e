import asyncio
import json

import pytest

from controller.errors import InputError
from controller.site import load_site
from simulators.wire.injection import Injector, parse_injection
from simulators.wire.serve import serve
from tests.fleet_bench import plant_twins, running
from tests.support import mebrat
from tests.wire_bench import in_virtual_time


@pytest.mark.parametrize(
    ("text", "parsed"),
    [
        ("meter=late", ("meter", "late", 0, None)),
        (" mppt-2=Bad-CRC@7.5", ("mppt-2", "bad-crc", 7.5, None)),
        ("a=b@c=silent@10-40", ("a=b@c", "silent", 10, 40)),
    ],
)
def test_a_fault_is_read_with_its_times(text, parsed):
    assert parse_injection(text) == parsed


@pytest.mark.parametrize("text", ["", "late", "=late", "m=late@", "m=late@-4", "m=late@9-3", "m=late@5-0"])
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match="--fault: "):
        parse_injection(text)


@pytest.mark.parametrize(
    ("target", "kind", "cure"),
    [
        ("metre", "late", 'Did you mean "meter"'),
        ("meter", "nak", "Choose from: silent, no-reply"),
        ("rs485", "strand", "Choose from: mixed, unplug, always-echo."),
        ("governor", "echo", "cannot have the fault"),
    ],
)
@in_virtual_time
async def test_a_fault_that_cannot_happen_there_is_refused(target, kind, cure):
    site = load_site("menko-toli")
    twins, _ = plant_twins(site)
    async with serve(site, twins, in_memory=True) as wire:
        with pytest.raises(InputError, match=cure):
            Injector(wire, twins).read(f"{target}={kind}")


@in_virtual_time
async def test_faults_begin_and_end_at_their_times():
    site = load_site("menko-toli")
    twins, advance = plant_twins(site)
    said, offline = [], []
    async with running(site, twins, before_request=advance) as r, asyncio.TaskGroup() as tasks:
        for text in ("governor=silent@4-8", "rs485=unplug@6"):
            tasks.create_task(Injector(r.wire, twins).play(parse_injection(text), said.append))
        for wait_s in (3, 4.5, 7):
            await asyncio.sleep(wait_s)
            offline.append(set(site.devices) - set(r.online))
    chargers = {"mppt-1", "mppt-2", "mppt-3"}
    assert offline == [set(), {"governor", *chargers}, chargers]
    assert said[-1] == "governor: the fault silent ends."


def test_mebrat_sim_takes_faults(tmp_path):
    options = ("--write-site", tmp_path / "site.toml", "--duration", 1, "--json")
    result = mebrat("sim", "menko-toli", *options, "--fault", "meter=late", "--fault", "rs485=mixed")
    assert "requests" in json.loads(result.stdout)
    assert "meter: the fault late begins." in result.stderr
    assert "rs485: the fault mixed begins." in result.stderr
