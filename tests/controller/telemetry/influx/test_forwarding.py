"""The order of sending, and each reply that InfluxDB's documentation describes, in virtual time."""

import asyncio
import json
import random
from itertools import pairwise

import pytest

from controller.cycle import Event
from controller.telemetry.influx.protocol import Reply, culprits, retry_after_s
from controller.telemetry.lines import stamp_ms
from tests.controller.harness import in_virtual_time
from tests.controller.telemetry.fakes import FailingDisk, MemoryInflux
from tests.controller.telemetry.village import MIDNIGHT_S, Village, connected


def assert_all_arrived(village, server):
    account = village.account
    assert account.delivered == account.recorded - account.rejected == len(server.points)
    assert account.balanced


@in_virtual_time
async def test_after_an_outage_live_samples_go_first_and_keep_going_on_a_slow_link(tmp_path):
    village, server = connected(tmp_path)
    async with village.running():
        server.down = True
        await village.run(1500, period_s=1)
        assert village.telemetry.status().influx.down_s == pytest.approx(1500, abs=10)
        server.down, server.bytes_per_s = False, 100
        await village.run(300, period_s=1)
        server.bytes_per_s = None
    ages_s = [at_s + MIDNIGHT_S - max(map(stamp_ms, lines)) / 1000 for at_s, lines in server.requests]
    times_s = [at_s for at_s, _ in server.requests]
    first_old = next(index for index, age_s in enumerate(ages_s) if age_s > 200)
    assert ages_s[0] < 60
    assert first_old >= 3, "live samples passed the backlog while it was on the wire"
    assert max(later - earlier for earlier, later in pairwise(times_s)) < 20
    assert server.seconds() == list(range(MIDNIGHT_S + 1, MIDNIGHT_S + 1800))
    assert server.received == len(server.points)
    assert_all_arrived(village, server)
    assert len(village.told("influxdb")) == 2


@pytest.mark.parametrize(
    ("reply", "advice"),
    [
        (Reply(401, '{"code":"unauthorized","message":"unauthorized access"}'), "Check the token"),
        (Reply(403, '{"error":"user is not authorized to write to database"}'), "Check the token"),
        (Reply(404, '{"code":"not found","message":"bucket \\"mebrat\\" not found"}'), "Create it"),
        (Reply(500, '{"error":"retention policy not found: week"}'), "Create it"),
        (Reply(500, '{"error":"timeout"}'), "timeout"),
        (Reply(502, "<html>Bad Gateway</html>"), "Bad Gateway"),
        (Reply(503), "will wait"),
        (Reply(413), "size limit"),
        (Reply(422, '{"error":"Adding a new database would exceed limit of 5 databases"}'), "exceed limit"),
        (Reply(400, "Client sent an HTTP request to an HTTPS server."), "HTTPS"),
        (Reply(200, "<html>Please buy more credit</html>"), "url leads"),
        (Reply(302), "url leads"),
    ],
)
@in_virtual_time
async def test_a_reply_that_is_not_about_the_lines_costs_no_sample_and_is_told_once(tmp_path, reply, advice):
    village, server = connected(tmp_path)
    server.answer = lambda lines: reply
    async with village.running():
        await village.run(100, period_s=2)
        assert advice in village.telemetry.status().influx.problem
        assert len(village.told("influxdb")) == 1
        assert len({int(at_s) for at_s, _ in server.requests}) <= 9
        server.answer = lambda lines: None
        await village.run(70, period_s=2)
    assert village.account.rejected == 0
    assert_all_arrived(village, server)


@pytest.mark.parametrize("status", [429, 503])
@in_virtual_time
async def test_retry_after_is_honoured(tmp_path, status):
    village, server = connected(tmp_path)
    server.answer = lambda lines: Reply(status, "", "120") if len(server.requests) == 1 else None
    async with village.running():
        await village.run(150, period_s=1)
    assert 120 <= server.requests[1][0] - server.requests[0][0] < 122
    assert_all_arrived(village, server)


@pytest.mark.parametrize(
    ("header", "wait_s"),
    [("Fri, 29 May 2026 00:01:30 GMT", 90), ("9" * 400, 3600), ("-5", 0), ("soon", 0), ("", 0)],
)
def test_retry_after_may_be_a_date_or_nonsense(header, wait_s):
    assert retry_after_s(Reply(429, "", header), MIDNIGHT_S) == wait_s


def is_bad(line):
    return line.startswith(b"feeder,feeder=mill")


def whole_batch_refused(server, lines, bad):
    return Reply(400, json.dumps({"code": "invalid", "message": f"unable to parse '{lines[bad[0]]}'"}))


def partly_written(server, lines, bad):
    server.keep([line for line in lines if not is_bad(line)])
    message = f"failure writing points to database: partial write: field type conflict dropped={len(bad)}"
    return Reply(422, json.dumps({"code": "unprocessable entity", "message": message}))


def lines_listed(server, lines, bad):
    server.keep([line for line in lines if not is_bad(line)])
    data = [{"line_number": index + 1, "error_message": "No fields were provided"} for index in bad]
    return Reply(400, json.dumps({"error": "partial write of line protocol occurred", "data": data}))


def first_line_named(server, lines, bad):
    data = {"line_number": bad[0] + 1, "error_message": "No fields were provided"}
    return Reply(400, json.dumps({"error": "parsing failed for write_lp endpoint", "data": data}))


def no_reason_given(server, lines, bad):
    return Reply(400, "no")


@pytest.mark.parametrize(
    "refuse", [whole_batch_refused, partly_written, lines_listed, first_line_named, no_reason_given]
)
@in_virtual_time
async def test_bad_lines_are_set_aside_and_counted_and_all_others_arrive(tmp_path, refuse):
    village, server = connected(tmp_path)

    def answer(lines):
        bad = [index for index, line in enumerate(lines) if is_bad(line)]
        return refuse(server, lines, bad) if bad else None

    server.answer = answer
    await village.record(400, flush_s=4)
    async with village.running():
        await village.run(30, period_s=1)
    set_aside = [line for line, _ in village.reader.rejected()]
    assert len(set_aside) == village.account.rejected == 8
    assert all(map(is_bad, set_aside))
    assert_all_arrived(village, server)
    assert len(village.told("influxdb")) == 1


def test_a_column_conflict_on_influxdb_3_shows_every_line_that_shares_it():
    reason = "invalid column type for column 'v', expected iox::column_type::field::integer"
    reply = Reply(
        400, json.dumps({"error": "parsing failed", "data": {"line_number": 2, "error_message": reason}})
    )
    lines = [b"a,s=1 v=1 1", b"b,s=1 v=1 1", b"b,s=1 w=1 2", b"b,s=2 w=1,v=2 3"]
    assert culprits(reply, lines) == {1: reason, 3: reason}


@in_virtual_time
async def test_a_block_that_the_server_chokes_on_does_not_hold_up_the_rest(tmp_path):
    village, server = connected(tmp_path)
    poison_ms = (MIDNIGHT_S + 10) * 1000
    server.answer = lambda lines: Reply(500, "shard") if poison_ms in map(stamp_ms, lines) else None
    await village.record(1000, flush_s=4)
    async with village.running():
        await village.run(100, period_s=1)
        assert set(range(MIDNIGHT_S + 310, MIDNIGHT_S + 1080)) <= set(server.seconds())
        assert "backlog" in village.telemetry.status().influx.problem
        server.answer = lambda lines: None
        await village.run(100, period_s=1)
    assert_all_arrived(village, server)
    assert len(village.told("influxdb")) == 2


@in_virtual_time
async def test_requests_shrink_until_they_fit_through_a_slow_link(tmp_path):
    village, server = connected(tmp_path)

    def answer(lines):
        if len(lines) > 200:
            raise TimeoutError

    server.answer = answer
    await village.record(1000, flush_s=4)
    async with village.running():
        await village.run(300, period_s=1)
    assert_all_arrived(village, server)


@in_virtual_time
async def test_a_link_that_drops_every_third_request_still_gets_the_backlog_through(tmp_path):
    village, server = connected(tmp_path)

    def answer(lines):
        if len(server.requests) % 3 == 0:
            raise ConnectionResetError
        return Reply(413) if len(lines) > 100 else None

    server.answer = answer
    await village.record(400, flush_s=4)
    async with village.running():
        await village.run(200, period_s=1)
        assert set(range(MIDNIGHT_S + 1, MIDNIGHT_S + 550)) <= set(server.seconds())
    assert server.received == len(server.points)


@in_virtual_time
async def test_the_edge_of_the_retention_period_is_found_in_few_requests(tmp_path):
    village, server = connected(tmp_path)
    noise, edge_ms = random.Random(1), (MIDNIGHT_S + 150) * 1000

    def answer(lines):
        server.keep(kept := [line for line in lines if stamp_ms(line) >= edge_ms])
        error = f"partial write: points beyond retention policy dropped={len(lines) - len(kept)}"
        return Reply(400, json.dumps({"error": error})) if kept != lines else None

    def stir():
        village.seen = village.seen._replace(frequency_hz=noise.gauss(50, 0.1))

    server.answer, village.each_cycle = answer, stir
    await village.record(340, flush_s=4)
    async with village.running():
        await village.run(20, period_s=1)
    assert server.seconds()[0] == MIDNIGHT_S + 150
    assert len(server.requests) < 30
    assert_all_arrived(village, server)


@in_virtual_time
async def test_a_backlog_that_a_full_disk_cannot_mark_as_sent_is_not_sent_again_and_again(tmp_path):
    disk = FailingDisk()
    village, server = connected(tmp_path, connect=disk.connect)
    await village.record(340, flush_s=4)
    disk.fault = "full"
    async with village.running():
        await village.run(100, period_s=1)
        disk.fault = None
        await village.run(30, period_s=1)
    assert_all_arrived(village, server)
    assert server.received < 1.5 * len(server.points)


@pytest.mark.parametrize("wait_for_clock", [True, False])
@in_virtual_time
async def test_samples_wait_for_the_clock_unless_told_not_to(tmp_path, wait_for_clock):
    village, server = connected(tmp_path, {"wait_for_clock": wait_for_clock}, start_s=1000)
    village.clock.is_set = False
    async with village.running():
        await village.run(400, period_s=1)
        assert ("clock" in village.telemetry.status().influx.problem) == wait_for_clock
        village.clock.epoch_s, village.clock.is_set = MIDNIGHT_S, True
        await village.run(50, period_s=1)
    assert server.seconds()[0] == (MIDNIGHT_S if wait_for_clock else 1000) + 1
    assert len(server.seconds()) == 449
    assert_all_arrived(village, server)


@in_virtual_time
async def test_the_site_is_still_heard_from_while_its_card_fails(tmp_path):
    disk = FailingDisk()
    village, server = connected(tmp_path, connect=disk.connect)
    async with village.running():
        await village.run(30, period_s=1)
        disk.fault = "io"
        village.emit(Event(village.clock.unix_s(), "alarm", "battery", "Low"))
        await village.run(100, period_s=1)
        assert server.seconds()[-1] >= MIDNIGHT_S + 115
        assert len(server.seconds("event")) == 2
        disk.fault = None
        await village.run(30, period_s=1)
    assert_all_arrived(village, server)


@in_virtual_time
async def test_every_sample_is_accounted_for_through_random_faults_and_restarts(tmp_path):
    noise, server, disk = random.Random(11), MemoryInflux(), FailingDisk()
    loop, settings = asyncio.get_running_loop(), {"influx": {"url": "http://127.0.0.1:1"}}
    for _ in range(4):
        options = {"influx_writer": lambda: server, "connect": disk.connect}
        village = Village(tmp_path, settings, start_s=MIDNIGHT_S + loop.time(), **options)
        wrong_by_s = noise.choice([0, 5000.5])
        village.clock.epoch_s, village.clock.is_set = MIDNIGHT_S - wrong_by_s, not wrong_by_s
        async with village.running():
            for _ in range(6):
                await village.run(noise.randrange(1, 150), period_s=1)
                assert village.account.balanced
                server.down, disk.fault = noise.random() < 0.6, noise.choice([None, None, "full", "io"])
                if noise.random() < 0.3:
                    village.clock.epoch_s, village.clock.is_set = MIDNIGHT_S, True
            disk.fault = None
    server.down = False
    village = Village(tmp_path, settings, start_s=MIDNIGHT_S + loop.time(), **options)
    async with village.running():
        await village.run(30, period_s=1)
    assert_all_arrived(village, server)
    assert MIDNIGHT_S < server.seconds()[0] < server.seconds()[-1] <= MIDNIGHT_S + loop.time()
