import asyncio
from contextlib import asynccontextmanager

import pytest

from controller.control import core
from controller.control.orders import Action, Order
from controller.control.status import Mode
from controller.daemon import Daemon
from controller.errors import InputError
from controller.runtime import saved_state
from controller.runtime.notify import Notifier
from controller.runtime.site_source import SiteSource
from controller.service import Service
from simulators.live import write_site_file
from tests.controller.harness import Diary, clock_of, in_virtual_time, village


class Systemd(Notifier):
    def __init__(self):
        super().__init__({})
        self.heard = []

    def _send(self, *fields):
        self.heard.append(" ".join(fields))


@asynccontextmanager
async def daemon_on(folder):
    diary, systemd, path = Diary(), Systemd(), folder / "site.toml"
    async with village() as live:

        def make_service(site, state_dir, **options):
            return Service(
                site,
                state_dir,
                clock_of(live),
                watchers=[diary],
                open_stream=live.wire.open_stream,
                **options,
            )

        async def reload(old, new):
            assert old in path.read_text()
            path.write_text(path.read_text().replace(old, new))
            daemon.reload()
            await asyncio.sleep(10)

        write_site_file(live.site, path)
        source = SiteSource(str(path), folder / "state")
        daemon = Daemon(source, folder / "state", systemd, make_service)
        task = asyncio.create_task(daemon.run(source.load()))
        await asyncio.sleep(10)
        try:
            yield daemon, reload, diary, systemd
        finally:
            daemon.stop()
            await task


@in_virtual_time
async def test_a_reload_takes_the_new_file_without_a_bump_and_keeps_overrides_on_a_dead_card(
    tmp_path, monkeypatch
):
    def refuse(path, data):
        raise OSError(30, "Read-only file system")

    monkeypatch.setattr(saved_state, "write_atomically", refuse)
    async with daemon_on(tmp_path) as (daemon, reload, diary, systemd):
        daemon.service.obey(Order(Action.FEEDER_ON, "school"))
        before = len(diary.cycles)
        await reload('"Menko Toli"', '"New Toli"')
        assert daemon.service.latest.status.mode is Mode.MANUAL
        frequencies_hz = [cycle.observation.frequency_hz for cycle in diary.cycles[before:]]
        assert len(frequencies_hz) >= 19
        assert frequencies_hz == pytest.approx([50] * len(frequencies_hz), abs=0.1)
    assert [message.partition(" MONOTONIC_USEC")[0].strip() for message in systemd.heard] == [
        "READY=1 STATUS=Running Menko Toli.",
        "RELOADING=1",
        "READY=1 STATUS=Running New Toli.",
        "STOPPING=1",
    ]


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ("[hydro]", "[hydro", "line"),
        ("net_head_m", "net_haed_m", "net_haed_m"),
        ("relay-board", "nothing", "relays"),
    ],
)
@in_virtual_time
async def test_a_bad_file_keeps_the_running_site_even_over_the_next_start(tmp_path, old, new, place):
    async with daemon_on(tmp_path) as (daemon, reload, diary, systemd):
        service = daemon.service
        await reload(old, new)
        assert (daemon.service, service.latest.health.cycles) == (service, 40)
        assert place in diary.said("the running one is kept")[0].text
        assert "READY=1 STATUS=Running Menko Toli. The site file was not reloaded" in systemd.heard[-1]
    loaded = SiteSource(str(tmp_path / "site.toml"), tmp_path / "state").load_or_last_good()
    assert (loaded.site.hydro.net_head_m, place in loaded.complaint) == (11, True)
    with pytest.raises(InputError, match=place):
        SiteSource(str(tmp_path / "site.toml"), tmp_path / "elsewhere").load_or_last_good()


@pytest.mark.parametrize("function", ["step", "initial_state"])
@in_virtual_time
async def test_a_valid_file_that_control_cannot_run_is_undone(tmp_path, monkeypatch, function):
    sound = getattr(core, function)

    def picky(first, *arguments):
        site = first.site if function == "step" else first
        return 1 / 0 if site.site.name == "Cursed" else sound(first, *arguments)

    monkeypatch.setattr(core, function, picky)
    async with daemon_on(tmp_path) as (daemon, reload, diary, _):
        await reload('"Menko Toli"', '"Cursed"')
        assert (daemon.service.site.site.name, daemon.service.live.is_set()) == ("Menko Toli", True)
        assert diary.said("the running one is kept")
    assert "Cursed" not in (tmp_path / "state/last-good-site.toml").read_text()
