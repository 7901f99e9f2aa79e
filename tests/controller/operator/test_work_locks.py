"""A work lock as its users meet it: by HTTP, by MQTT, in `mebrat status`, and in what `init` writes."""

import json

import pytest
from rich.console import Console

from controller.devices.commissioning.site_draft import draft_from_village
from controller.operator.terminal import render
from controller.runtime.offload import inline
from controller.site import bundled_sites, load_site
from controller.telemetry.mqtt import topics
from controller.telemetry.mqtt.commands import CommandGate
from tests.controller.operator.harness import bundled, cycle_of, make_rig, running


async def test_a_lock_by_mqtt_is_shown_everywhere_and_bad_ones_are_refused(tmp_path):
    async with running(make_rig(bundled("elc-hydro")), tmp_path) as bench:
        gate = CommandGate(True, tmp_path, bench, bench.emit, inline)
        gate.desk = bench.operations.desk
        lock = {"action": "lock", "source": "turbine", "name": " አልማዝ ", "note": "New\nbelt [bold]"}
        reply = await gate.answer(json.dumps(lock | {"id": 1, "expires": bench.unix_s() + 9}).encode(), False)
        assert reply["ok"]
        assert "locked for work by አልማዝ. Mebrat CANNOT stop this turbine." in reply["text"]
        bench.advance(2)

        console = Console(width=120, record=True, quiet=False)
        console.print(*render(await bench.status()))
        assert "turbine STILL ON አልማዝ, 2 s ago New belt [bold]" in " ".join(console.export_text().split())
        names = topics.Topics("x")
        published = topics.standing(bench.site, names, cycle_of(bench.rig), [])[names.locks]
        assert [(each["source"], each["live"]) for each in published["locks"]] == [("turbine", True)]

        for keys, words in (
            ({"source": "turbine"}, "needs your name"),
            ({"name": "A"}, "either source or feeder"),
            ({"name": "A", "source": "turbine", "feeder": "mill"}, "either source or feeder"),
            ({"name": "A", "source": "genset"}, "Choose one of: turbine"),
            ({"name": "A", "feeder": 3}, "as text"),
            ({"name": "A", "feeder": "mill", "note": "x" * 201}, "too long"),
            ({"name": "A", "feeder": "mill", "duration_s": 60}, "not a key"),
        ):
            code, text = await bench.command("lock", **keys)
            assert (code, words in text) == (400, True), text
        assert (await bench.command("unlock", source="turbine", name="አልማዝ"))[0] == 200


@pytest.mark.parametrize("village", ["menko-toli", "elc-hydro"])
def test_init_makes_the_mill_wait_for_a_person(village, tmp_path):
    (path := tmp_path / "site.toml").write_text(
        draft_from_village(bundled_sites()[village].read_text(), None)
    )
    assert [name for name, each in load_site(path).feeders.items() if each.wait_for_person] == ["mill"]
