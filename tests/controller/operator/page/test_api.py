"""The HTTP API on loopback: who may command, its limits, and what it tells."""

import asyncio
import json
import socket
import stat
from urllib.parse import urlsplit

import pytest

from controller.errors import MebratError
from controller.operator.page.access import Refusal, TokenCheck
from controller.operator.page.server import MAX_CONNECTIONS
from controller.site.operator import Page
from tests.controller.operator.harness import Bench, bundled, make_rig, running, village

STOP = b'{"action": "stop"}'


@pytest.fixture
async def bench(tmp_path):
    """A plant of few devices is quicker to build, and the server is the same."""
    async with running(make_rig(bundled("elc-hydro")), tmp_path) as started:
        yield started


async def post(bench, body=STOP, path="api/commands", **headers):
    usual = {"Content-Type": "application/json", "Authorization": f"Bearer {bench.token}"}
    merged = usual | {name.replace("_", "-"): value for name, value in headers.items()}
    return await bench.request("POST", path, data=body, headers={k: v for k, v in merged.items() if v})


async def assert_refused(bench, status, body=STOP, **headers):
    before = bench.rig.state
    reply = await post(bench, body, **headers)
    assert (reply.status, (await reply.json())["ok"]) == (status, False), (body[:40], headers)
    assert bench.rig.state is before
    assert bench.orders == []
    return (await reply.json())["text"]


def test_the_page_listens_on_loopback_unless_told_otherwise():
    assert Page().host == "127.0.0.1"


async def test_a_command_without_the_token_changes_nothing_and_is_logged(bench):
    for offered in (
        None,
        "Bearer",
        "Bearer wrong",
        f"Basic {bench.token}",
        f"Bearer {bench.token[:-1]}",
        "Bearer ሚስጥር",
    ):
        await assert_refused(bench, 401, Authorization=offered)
    await assert_refused(bench, 401, path=f"api/commands?token={bench.token}", Authorization=None)
    assert len(bench.texts("command")) == 7
    assert bench.token not in repr(bench.events) + json.dumps(await bench.status())
    bench.advance(5)
    assert bench.rig.plant.energised


async def test_guessing_is_slowed_until_even_the_right_token_must_wait(bench):
    for _ in range(10):
        await assert_refused(bench, 401, Authorization="Bearer guess")
    await assert_refused(bench, 429)
    bench.advance(11)
    assert (await post(bench)).status == 200


async def test_another_site_cannot_command_even_with_the_token(bench):
    for origin in ("http://other.example", "null", "http://127.0.0.1:1"):
        await assert_refused(bench, 403, Origin=origin)
    await assert_refused(bench, 403, Sec_Fetch_Site="same-site")
    for form in ("text/plain", "application/x-www-form-urlencoded"):
        await assert_refused(bench, 415, Content_Type=form)
    for method in ("GET", "OPTIONS"):
        reply = await bench.request(method, "api/commands?action=stop")
        assert reply.status == 405
        assert "Access-Control-Allow-Origin" not in reply.headers
    assert (await post(bench, Origin=bench.url.rstrip("/"), Sec_Fetch_Site="same-origin")).status == 200


async def test_only_the_page_s_own_names_are_answered(tmp_path):
    async with running(
        make_rig(village("elc-hydro", operator={"page": {"names": ["Power.Lan"]}})), tmp_path
    ) as bench:
        for host, status in {
            "other.example": 421,
            "power.lan:80": 200,
            "localhost": 200,
            "[::1]:80": 200,
        }.items():
            assert (await bench.get("api/status", headers={"Host": host})).status == status


async def test_a_broken_body_is_refused_with_its_reason(bench):
    bodies = (
        b"",
        b"stop",
        b"[]",
        b"null",
        b"\xff\xfe\0",
        b"[" * 4000,
        b'{"action": "reset", "action": "stop"}',
    )
    for body in bodies:
        await assert_refused(bench, 400, body)
    await assert_refused(bench, 400, b'{"action": "feeder-off", "feeder": "mill", "duration_s": NaN}')
    await assert_refused(bench, 400, b'{"action": "feeder-off", "feeder": "\\ud800"}')
    await assert_refused(bench, 415, Content_Encoding="gzip")
    assert "4096 bytes" in await assert_refused(bench, 413, STOP + b" " * 5000)
    assert (await bench.get("api/status")).status == 200
    await bench.telemetry.recorder.flush()


async def test_a_flood_of_commands_is_cut_off_but_a_stop_gets_through(bench):
    statuses = [(await bench.command("automatic"))[0] for _ in range(35)]
    assert statuses == [200] * 30 + [429] * 5
    assert sum("Too many" in text for text in bench.texts("command")) == 1
    assert (await bench.command("stop"))[0] == 200


async def test_connections_left_open_do_not_lock_the_operator_out(bench):
    address = urlsplit(bench.url)
    idle = [await asyncio.open_connection(address.hostname, address.port) for _ in range(MAX_CONNECTIONS + 5)]
    assert (await bench.get("api/status")).status == 200
    assert await idle[0][0].read() == b""
    for _, writer in idle:
        writer.close()


async def test_the_token_is_private_and_outlives_a_restart(tmp_path):
    tokens = []
    for _ in range(2):
        async with running(make_rig(bundled("elc-hydro")), tmp_path) as bench:
            tokens.append(bench.token)
    assert tokens == [(tmp_path / "token").read_text().strip()] * 2
    assert stat.S_IMODE((tmp_path / "token").stat().st_mode) == 0o600


async def test_with_a_token_too_short_the_page_shows_all_and_takes_no_command(tmp_path, monkeypatch):
    monkeypatch.setenv("PAGE_TOKEN", "abc")
    async with running(
        make_rig(village("elc-hydro", operator={"page": {"token": {"env": "PAGE_TOKEN"}}})), tmp_path
    ) as bench:
        assert "at least 8" in await assert_refused(bench, 503, Authorization="Bearer abc")
        assert (await bench.status())["level"] == "ok"


async def test_a_port_in_use_is_named_with_the_cure(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        bench = Bench(make_rig(village("elc-hydro", operator={"page": {"port": port}})), tmp_path)
        with pytest.raises(MebratError, match=f"{port}/: Address already in use. Choose another port"):
            await bench.operations.page.run()


async def test_only_the_page_s_own_files_are_served(bench):
    page = await bench.get("")
    assert "default-src 'self'" in page.headers["Content-Security-Policy"]
    assert (await bench.get("", headers={"If-None-Match": page.headers["ETag"]})).status == 304
    for path in ("token", "api.py", "static/app.js"):
        assert (await bench.get(path)).status == 404
    for path in ("api/history?hours=7", "report.html?period=soon", "report.csv?period=2026-02-30"):
        assert (await bench.get(path)).status == 400


async def test_the_status_tells_what_the_plant_is_doing(tmp_path):
    async with running(make_rig(bundled()), tmp_path) as bench:
        bench.advance(8)
        status, truth = await bench.status(), bench.rig.plant.state
    assert (status["version"], status["level"], status["mode"]) == (1, "ok", "automatic")
    for name in ("frequency_hz", "load_kw", "hydro_kw", "ballast_kw", "soc_pct"):
        assert status[name] == pytest.approx(getattr(truth, name), abs=0.6), name
    assert {feeder["name"]: feeder["closed"] for feeder in status["feeders"]} == truth.feeders_closed
    assert status["wind_kw"] is None
    assert "frequency" in status["reasons"]


async def test_a_stalled_controller_says_that_its_figures_are_old(bench):
    bench.rig.run_until(bench.rig.plant.now_s + 15)
    status = await bench.status()
    assert (status["level"], "stalled" in status["headline"]) == ("critical", True)


async def test_the_charts_hold_what_was_recorded_and_gaps_elsewhere(bench):
    bench.advance(8)
    await bench.telemetry.recorder.flush()
    day, recent = [await (await bench.get(path)).json() for path in ("api/history", "api/recent")]
    assert day["unix_s"][-1] - day["unix_s"][0] == 86_400
    assert [hz for hz in day["frequency_hz"] if hz is not None] == [pytest.approx(50, abs=0.2)]
    assert recent.keys() == day.keys()
    assert [hz for hz in recent["frequency_hz"] if hz is not None] == pytest.approx([50] * 5, abs=0.3)
    assert recent["unix_s"][-1] == pytest.approx(bench.unix_s(), abs=2)


def test_only_a_token_made_here_may_be_typed_in_capitals_or_without_dashes():
    made, chosen = "h8vq-wqyy-xy9r-87ju", "Our-own-token"
    for typed in (made.upper(), made.replace("-", ""), made.replace("-", " ")):
        TokenCheck(made)(f"Bearer {typed}", "phone", 0)
    for token, typed in ((made, "---"), (made, made[1:]), (chosen, chosen.lower()), (chosen, "Ourowntoken")):
        with pytest.raises(Refusal, match="wrong"):
            TokenCheck(token)(f"Bearer {typed}", "phone", 0)
