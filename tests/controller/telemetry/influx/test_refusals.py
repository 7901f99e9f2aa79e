"""What a refusal costs. The replies have the words of InfluxDB 1, 2, 3 and Cloud Serverless."""

import asyncio
import json
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings, strategies

from controller.runtime.offload import inline
from controller.site.telemetry import Influx
from controller.telemetry.influx.protocol import Reply
from controller.telemetry.influx.sender import BatchSender, Undelivered
from controller.telemetry.lines import stamp_ms
from simulators.wire import virtual_time
from tests.controller.telemetry.fakes import MemoryInflux

START_S = 1_790_000_000
SERIES = [
    ("site,site=a", "frequency_hz=50,load_kw=9"),
    ("device,device=meter,site=a", "power_w=9000"),
    ("device,device=mppt,site=a", "pv_power_w=1,load_kw=1"),
    *((f"feeder,feeder={name},site=a", "closed=1") for name in "bcdefgh"),
]
CONFLICT = "invalid column type for column '{}', expected iox::column_type::field::integer, got iox::column_type::field::float"  # noqa: E501


def batch(seconds=500):
    return [f"{s} {f} {(START_S + n) * 1000}".encode() for n in range(seconds) for s, f in SERIES]


class Clock:
    def unix_s(self):
        return START_S


def deliver(answer, *batches):
    """The server, and what was set aside of the last batch."""
    server = MemoryInflux()
    server.answer = answer

    async def send():
        sender = BatchSender(Influx(url="http://127.0.0.1:1", gzip=False), Clock(), inline)
        for lines in batches:
            server.requests.clear()
            rejections = await sender.deliver(server, lines, "backlog")
        return [line for line, _ in rejections]

    return server, virtual_time.run(send())


def refusing(is_bad, reply):
    """A server that takes a batch whole or not at all."""

    def answer(lines):
        first = next((number for number, line in enumerate(lines, 1) if is_bad(line)), None)
        return reply(first, lines[first - 1]) if first else None

    return answer


def said(status, message, **more):
    return Reply(status, json.dumps({"code": "invalid", **more, "message": message}))


def version_3(field):
    return lambda *_: said(400, f"write buffer error: line protocol parse failed: {CONFLICT.format(field)}")


def expired(status, edge_s, numbered=False):
    def reply(number, line):
        edge = datetime.fromtimestamp(edge_s, UTC).strftime("%Y-%m-%dT%H:%M:%S.000000000+00:00")
        text = f"data in table site is outside of the retention period: minimum acceptable timestamp is {edge}, but"  # noqa: E501
        return said(status, text, **{"line": number} if numbered else {})

    return reply


def is_site(line):
    return line.startswith(b"site,")


def is_old(line):
    return stamp_ms(line) < (START_S + 400) * 1000


def is_the_one(line):
    return line == f"device,device=meter,site=a power_w=9000 {(START_S + 77) * 1000}".encode()


CASES = {
    "3: a column of one table": (is_site, version_3("frequency_hz"), 2),
    "3: a column that two tables have": (is_site, version_3("load_kw"), 4),
    "Cloud: a conflict": (is_site, lambda n, _: said(400, CONFLICT.format("load_kw"), line=n), 2),
    "Cloud: expired, 400": (is_old, expired(400, START_S + 400, numbered=True), 2),
    "Cloud: expired, 403": (is_old, expired(403, START_S + 400), 2),
    "Cloud: all expired": (bool, expired(403, START_S + 9999), 1),
    "expired, with no date": (is_old, lambda *_: said(403, "data is outside of the retention period"), 14),
    "2: the line is quoted": (is_the_one, lambda _, x: said(400, f"unable to parse '{x.decode()}': bad"), 2),
    "no hint, a series": (is_site, lambda *_: said(400, "partial write"), 6),
    "no hint, everything": (bool, lambda *_: said(400, "unable to parse"), 7),
}


@pytest.mark.parametrize(("is_bad", "reply", "most_requests"), CASES.values(), ids=CASES)
def test_just_the_bad_lines_of_5000_are_set_aside_in_few_requests(is_bad, reply, most_requests):
    lines = batch()
    server, set_aside = deliver(refusing(is_bad, reply), lines)
    assert set_aside == [line for line in lines if is_bad(line)]
    assert sorted(server.points.values()) == sorted(line for line in lines if not is_bad(line))
    assert len(server.requests) <= most_requests


def test_one_bad_line_with_no_hint_takes_only_a_few_neighbours_with_it():
    server, set_aside = deliver(refusing(is_the_one, lambda *_: Reply(400, "no")), batch())
    assert any(map(is_the_one, set_aside))
    assert len(set_aside) == 5000 - len(server.points) <= 8
    assert len(server.requests) <= 18


def test_an_edge_of_retention_that_moves_on_is_not_chased():
    def answer(lines):
        edge_s = START_S + 100 + round(200 * asyncio.get_running_loop().time())
        return refusing(lambda line: stamp_ms(line) < edge_s * 1000, expired(400, edge_s))(lines)

    server, _ = deliver(answer, batch(2000)[::4])
    assert len(server.requests) == 3
    assert server.points


def test_a_lasting_conflict_does_not_make_the_good_lines_travel_twice():
    server, _ = deliver(refusing(is_site, version_3("frequency_hz")), batch(10), batch(10))
    assert [len(lines) for _, lines in server.requests] == [90, 10]


def test_a_refusal_that_does_not_come_again_costs_no_line():
    replies = [said(400, "unable to parse")]
    server, set_aside = deliver(lambda lines: replies.pop() if replies else None, batch())
    assert (set_aside, len(server.points)) == ([], 5000)


WORDS = [
    "partial write",
    "points beyond retention policy",
    "dropped=0",
    "dropped=7",
    CONFLICT.format("closed"),
    'field type conflict: input field "closed" on measurement "feeder" is type float',
    "outside of the retention period: minimum acceptable timestamp is 2026-99-01T00:00:00Z",
    "outside of the retention period: minimum acceptable timestamp is 2020-01-01T00:00:00Z",
]
REPLIES = strategies.builds(
    lambda status, words, line: said(status, " ".join(words), line=line),
    strategies.sampled_from([400, 400, 403, 422, 500, 204]),
    strategies.lists(strategies.sampled_from(WORDS), max_size=3),
    strategies.sampled_from([None, 0, 1, 2, 10**9, "x"]),
)


@settings(max_examples=150)
@given(strategies.lists(REPLIES, min_size=1, max_size=5))
def test_no_replies_whatever_cost_more_than_18_requests(replies):
    asked = []

    def answer(lines):
        asked.append(lines)
        return replies[len(asked) % len(replies)]

    try:
        deliver(answer, batch(12))
    except Undelivered:
        pass
    finally:
        assert len(asked) <= 18
