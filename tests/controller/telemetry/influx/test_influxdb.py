"""Against real servers: Debian's InfluxDB 1.6 for /write, and VictoriaMetrics for influxdb-client's path."""

import asyncio
import time
from functools import partial

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from controller.control.status import FeederStatus
from controller.cycle import Event
from controller.listeners import Parts
from controller.lookahead.solver_process import solve_inline
from controller.runtime.offload import in_thread, inline
from controller.site import load_site
from controller.telemetry.login import login_problems
from simulators.live import host
from simulators.plant.plant import Plant
from simulators.wire import virtual_time
from tests.controller.harness import MORNING_S, NO_PAGE, running, year_of
from tests.controller.telemetry.village import AWKWARD, METER, MIDNIGHT_S, STATUS, Village
from tests.servers import InfluxDB, VictoriaMetrics, make_certificate

LOGIN = ("mebrat", "pass word መ")
SECRET = {"env": "TELEMETRY_TEST_SECRET"}

pytestmark = pytest.mark.usefixtures("quick_retries")


def sending_to(server, folder, site=None, start_s=MIDNIGHT_S, **influx):
    settings = {"influx": {"url": server.url, "interval_s": 1, **influx}, "store": {"flush_s": 0.5}}
    return Village(folder / "state", settings, site, start_s, offload=in_thread)


async def send_all(village, backlog_s=0):
    await village.record(backlog_s, flush_s=4)
    async with village.running():
        target = village.account.recorded + 1
        await village.until(lambda: village.account.delivered + village.account.rejected >= target)


def count(server, database="mebrat"):
    rows = server.query("SELECT count(frequency_hz) FROM site", database)
    return rows[0]["count"] if rows else 0


async def test_every_sample_arrives_once_though_the_server_is_killed(tmp_path):
    with InfluxDB(tmp_path) as server:
        village = sending_to(server, tmp_path)
        async with village.running():
            await village.until(lambda: village.account.delivered > 10)
            server.kill()
            await village.until(lambda: village.telemetry.status().influx.problem)
            await village.record(700, flush_s=1)
            server.start()
            await village.until(lambda: village.account.waiting < 100)
        arrived = [row["time"] / 1000 for row in server.query("SELECT frequency_hz FROM site")]
    assert len(arrived) > 700
    assert arrived == [sample.unix_s for sample in village.reader.samples("site")]
    assert village.account.delivered == village.account.recorded
    assert len(village.told("influxdb")) == 2


async def test_awkward_names_come_through_intact(tmp_path):
    with InfluxDB(tmp_path) as server:
        database = 'my "db", መ'
        village = sending_to(server, tmp_path, {"site": {"id": AWKWARD}}, database=database)
        village.status = STATUS._replace(feeders={AWKWARD: FeederStatus(True, f"{AWKWARD}\\", 1.0)})
        village.devices = {f"a\\, {AWKWARD}": METER._replace(readings={AWKWARD: METER.readings["power_w"]})}
        village.emit(Event(MIDNIGHT_S, "alarm", AWKWARD, f'{AWKWARD} \\" \\'))
        await send_all(village, backlog_s=2)
        feeder, device, event = (
            server.query(f"SELECT * FROM {name}", database)[0] for name in ("feeder", "device", "event")
        )
    assert (feeder["site"], feeder["feeder"], feeder["reason"]) == (AWKWARD, AWKWARD, f"{AWKWARD}\\")
    assert (device["device"], device[AWKWARD]) == (f"a\\, {AWKWARD}", 12_000)
    assert (event["source"], event["text"]) == (AWKWARD, f'{AWKWARD} \\" \\')
    assert village.account.rejected == 0


def test_the_plan_and_the_forecasts_errors_arrive(tmp_path):
    state_dir, start_s, hour = tmp_path / "state", MORNING_S - 3 * 3600, MORNING_S // 3600

    async def look_ahead_for_an_hour():
        # A forecast is made a day ahead, so it takes a day's record to have one to judge.
        yesterday = Village(state_dir, start_s=start_s - 10)
        for ago in range(1, 26):
            fields = {"actual_kw": 5, "local_hour": hour - ago}
            yesterday.telemetry.record("forecast", {"series": "load"}, fields, start_s - ago * 3600)
        await yesterday.telemetry.recorder.finish()
        site = load_site("menko-toli", NO_PAGE | {"control": {"strategy": "look-ahead"}})
        plant = Plant(site, MORNING_S, calendar_speed=300, year=year_of("menko-toli"))
        parts = partial(Parts, solve=solve_inline, offload=inline)
        async with host(plant, in_memory=True) as live, running(live, state_dir, make_parts=parts):
            await asyncio.sleep(13)

    async def send():
        await send_all(sending_to(server, tmp_path, start_s=start_s + 60))

    virtual_time.run(look_ahead_for_an_hour())
    with InfluxDB(tmp_path) as server:
        asyncio.run(send())
        plan = server.query("SELECT * FROM plan")
        (score,) = server.query(f"SELECT * FROM forecast WHERE \"series\" = 'load' AND local_hour = {hour}")
    assert [step["time"] / 1000 - start_s for step in plan[:96]] == list(range(900, 86_401, 900))
    assert all(0 < step["soc_pct"] <= 100 and step["genset_kw"] == 0 for step in plan)
    assert score["error_kw"] == pytest.approx(score["forecast_kw"] - score["actual_kw"])
    assert score["mean_error_kw"] > 0


async def test_type_conflicts_and_bodies_too_large_block_nothing(tmp_path):
    with InfluxDB(tmp_path, max_body_bytes=5000) as server:
        server.query("CREATE DATABASE mebrat")
        server.write(f"device,site=other power_w=1i {MIDNIGHT_S * 1000}")
        village = sending_to(server, tmp_path, gzip=False)
        await send_all(village, backlog_s=200)
        assert count(server) == len(village.reader.samples("site"))
    rejected = village.reader.rejected()
    assert len(rejected) == village.account.rejected == len(village.reader.samples("device"))
    assert all(line.startswith(b"device,") and "field type conflict" in why for line, why in rejected)


async def test_samples_beyond_the_retention_policy_are_set_aside(tmp_path):
    with InfluxDB(tmp_path) as server:
        server.query("CREATE DATABASE mebrat WITH DURATION 1d NAME short")
        village = sending_to(server, tmp_path, retention_policy="short")
        village.clock.epoch_s -= MIDNIGHT_S - 1000
        await village.record(10)
        old = village.account.recorded
        village.clock.epoch_s += time.time() - 1000
        await send_all(village, backlog_s=10)
        assert count(server) == len(village.reader.samples("site", 2000))
    assert village.account.rejected == old


async def test_tls_and_login_and_what_is_said_when_they_are_wrong(tmp_path, monkeypatch):
    stranger, _ = make_certificate(tmp_path, "stranger")
    with InfluxDB(tmp_path, tls=True, login=LOGIN) as server:
        login = {"username": LOGIN[0], "password": SECRET}
        village = sending_to(server, tmp_path, ca_file=str(stranger), **login)
        assert "TELEMETRY_TEST_SECRET" in login_problems(village.site)[0]
        async with village.running():
            await village.until(lambda: "not set" in village.telemetry.status().influx.problem)
            monkeypatch.setenv(SECRET["env"], "not the password")
            await village.until(lambda: "not trusted" in village.telemetry.status().influx.problem)
        village = sending_to(server, tmp_path, ca_file=str(server.ca_file), **login)
        village.ahead_s += 1000
        async with village.running():
            await village.until(lambda: "401" in village.telemetry.status().influx.problem)
            monkeypatch.setenv(SECRET["env"], LOGIN[1])
            await village.until(lambda: village.telemetry.status().influx.connected)
        assert count(server) == len(village.reader.samples("site"))


async def test_a_missing_database_is_waited_for_when_it_may_not_be_made(tmp_path):
    with InfluxDB(tmp_path) as server:
        village = sending_to(server, tmp_path, create_database=False)
        async with village.running():
            await village.until(lambda: "database not found" in village.telemetry.status().influx.problem)
            server.query("CREATE DATABASE mebrat")
            await village.until(lambda: village.telemetry.status().influx.connected)
        assert count(server) == len(village.reader.samples("site"))


async def test_influxdb_clients_write_path_over_tls(tmp_path, monkeypatch):
    monkeypatch.setenv(SECRET["env"], "password")
    with VictoriaMetrics(tmp_path, tls=True, login=("mebrat", "password")) as server:
        settings = {"version": 2, "username": "mebrat", "password": SECRET, "ca_file": str(server.ca_file)}
        village = sending_to(server, tmp_path, {"site": {"id": AWKWARD}}, **settings)
        village.clock.epoch_s += int(time.time()) - 3600 - MIDNIGHT_S
        await send_all(village, backlog_s=100)
        stamps_ms = [sample.unix_s * 1000 for sample in village.reader.samples("site")]
        await village.until(
            lambda: sum(len(s["values"]) for s in server.export("site_load_kw")) >= len(stamps_ms)
        )
        (series,) = server.export("site_load_kw")
    assert series["metric"]["site"] == AWKWARD
    assert (series["timestamps"], set(series["values"])) == (stamps_ms, {12})


@pytest.mark.parametrize(
    ("settings", "path", "query"),
    [
        ({"org": "our org"}, "/api/v2/write", {"org": "our org", "bucket": "mebrat", "precision": "ms"}),
        ({"version": 1}, "/write", {"db": "mebrat", "precision": "ms"}),
    ],
)
async def test_the_request_is_as_the_http_api_describes_it(tmp_path, monkeypatch, settings, path, query):
    monkeypatch.setenv(SECRET["env"], "the-token")
    seen = []

    async def take(request):
        seen.append((request.path, dict(request.query), request.headers, await request.read()))
        if len(seen) == 1:
            return web.Response(status=429, text="over quota for the-token", headers={"Retry-After": "0"})
        return web.Response(status=204)

    async with RawTestServer(take, host="127.0.0.1") as server:
        server.url = f"http://127.0.0.1:{server.port}"
        village = sending_to(server, tmp_path, token=SECRET, **settings)
        await send_all(village, backlog_s=2)
    assert seen[0][:2] == (path, query)
    assert (seen[0][2]["Authorization"], seen[0][2]["Content-Encoding"]) == ("Token the-token", "gzip")
    assert seen[0][3].startswith(b"site,site=menko-toli frequency_hz=50,")
    assert "429 (over quota for [secret])" in village.told("influxdb")[0]
