import asyncio
import io

import pytest
from rich.console import Console

from controller.errors import InputError
from controller.site import bundled_sites, load_site
from simulators.cli.demo import DEFAULT_DATE, usual_time_s
from simulators.cli.live_options import midnight_s
from simulators.demo import MOTOR_AFTER_S
from simulators.live import host, isolated, show_motor_start, write_site_file
from simulators.live_view import Screen, Watcher, chart
from simulators.plant.plant import Plant
from tests.controller.harness import NO_PAGE, in_virtual_time, running, village


def drawn(watcher, width=80, height=24):
    console = Console(file=io.StringIO(), width=width, height=height)
    console.print(Screen(watcher, watcher.cycle, "http://127.0.0.1:8080/", 1))
    return console.file.getvalue()


@in_virtual_time
async def test_the_demos_mill_gives_a_visible_dip_and_a_recovery_with_no_feeder_shed(tmp_path):
    site = load_site("menko-toli", NO_PAGE)
    watcher, plant = Watcher(site), Plant(site, midnight_s(DEFAULT_DATE, 2027) + usual_time_s(site))
    async with host(plant, in_memory=True) as live, running(live, tmp_path, watcher):
        mill = asyncio.create_task(show_motor_start(live, MOTOR_AFTER_S - 1, watcher.note))
        await asyncio.sleep(14)
        mill.cancel()
    assert 47.5 < watcher.lowest_hz < 49
    assert watcher.summary()["frequency_hz"] == pytest.approx(50, abs=0.2)
    assert not any(feeder.shed for feeder in watcher.cycle.status.feeders.values())
    screen = drawn(watcher)
    for words in ("Hydro", "PV", "Charge", "on   Clinic", "Flour mill (12 kW) starts", "Holding frequency"):
        assert words in screen


@pytest.mark.parametrize("name", bundled_sites())
@in_virtual_time
async def test_every_village_fits_a_small_terminal_and_labels_stay_text(tmp_path, name):
    async with village(name, NO_PAGE | {"feeders": {"clinic": {"label": "[/red]ክሊኒክ"}}}) as live:
        watcher = Watcher(live.site)
        async with running(live, tmp_path, watcher):
            pass
    screen = drawn(watcher)
    assert len(screen.splitlines()) < 24
    assert "[/red]ክሊኒክ" in screen
    assert drawn(watcher, width=5, height=2)


def test_the_chart_joins_its_points_and_leaves_a_gap_where_there_is_no_reading():
    assert chart([3, 0, None, 2], low=0, high=3, width=5, height=1) == [" ⠉⢳ ⠒"]


def test_a_simulation_of_a_real_site_cannot_reach_its_servers(tmp_path):
    real = {
        "telemetry": {"influx": {"url": "http://127.0.0.1:1"}, "mqtt": {"host": "127.0.0.1"}},
        "operator": {"webhook": {"url": "http://127.0.0.1:1/"}, "page": {"host": "0.0.0.0"}},
    }
    site = load_site("goda-warke", real)
    write_site_file(isolated(site), tmp_path / "trial.toml")
    trial = load_site(tmp_path / "trial.toml")
    assert (trial.telemetry.influx, trial.telemetry.mqtt, trial.operator.webhook) == (None, None, None)
    assert trial.operator.page.host == "127.0.0.1"
    assert (trial.feeders, trial.devices, trial.control) == (site.feeders, site.devices, site.control)


def test_the_simulator_overwrites_only_its_own_site_file(tmp_path):
    site, path = load_site("dillamo"), tmp_path / "site.toml"
    write_site_file(site, path)
    write_site_file(site, path)
    path.write_text("# an afternoon's work")
    with pytest.raises(InputError, match="Give another name"):
        write_site_file(site, path)
    assert path.read_text() == "# an afternoon's work"


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("motor-gate", ("Gate", "Forebay")),
        ("dc-hydro", ("Diversion", "Charge")),
        ("solar-genset", ("AC input", "Genset")),
        ("changeover", ("Genset small", "Genset large")),
    ],
)
@in_virtual_time
async def test_the_screen_has_the_rows_of_each_layout(tmp_path, name, rows):
    async with village(name) as live:
        watcher = Watcher(live.site)
        async with running(live, tmp_path, watcher):
            await asyncio.sleep(4)
    lines = drawn(watcher).splitlines()
    assert [any(line.startswith(row) and "--" not in line for line in lines) for row in rows] == [True, True]
