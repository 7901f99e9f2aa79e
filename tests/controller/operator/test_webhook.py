"""The webhook against a real HTTP server on loopback."""

import ssl
from contextlib import asynccontextmanager

import pytest
from aiohttp import web

from controller.cycle import Event
from controller.errors import InputError
from controller.operator import webhook
from controller.operator.alarms.engine import Alarm, Change
from controller.operator.alarms.kinds import KINDS
from controller.operator.subsystem import secret_problems
from simulators.plant.setup import Disturbance
from tests.controller.operator.harness import ODD_NAME, make_rig, oddly_named, running, until
from tests.servers import make_certificate


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(webhook, "retry_delay_s", lambda failures: 0.02)


class Receiver:
    def __init__(self):
        self.status, self.taken, self.tries, self.headers, self.paths = 200, [], [], {}, set()

    async def handle(self, request):
        self.headers = request.headers
        self.paths.add(request.path)
        self.tries.append(message := await request.json())
        if self.status == 200:
            self.taken.append(message)
        return web.Response(status=self.status, headers={"Location": "/elsewhere"})


@asynccontextmanager
async def receiving(tls=None):
    receiver = Receiver()
    runner = web.ServerRunner(web.Server(receiver.handle, access_log=None))
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0, ssl_context=tls).start()
    receiver.url = f"http{'s' * bool(tls)}://127.0.0.1:{runner.addresses[0][1]}/hook"
    try:
        yield receiver
    finally:
        await runner.cleanup()


def hooked(state_dir, **settings):
    return running(make_rig(oddly_named(operator={"webhook": settings})), state_dir)


def fail(bench):
    bench.emit(Event(bench.unix_s(), "service", "service", "A fault.", "critical"))


def sender(bench):
    return bench.operations.listeners[-1]


async def test_an_alarm_is_posted_with_its_advice_and_then_its_acknowledgement(tmp_path, monkeypatch):
    monkeypatch.setenv("HOOK_TOKEN", "hook-secret-1")
    async with (
        receiving() as receiver,
        hooked(tmp_path, url=receiver.url, token={"env": "HOOK_TOKEN"}) as bench,
    ):
        bench.rig.plant.disturb(Disturbance(kind="turbine-trip", value=999, cause="external"))
        bench.advance(5)
        await bench.command("acknowledge", alarm="all")
        await until(lambda: len(receiver.taken) == 2)
    raised, acknowledged = receiver.taken
    assert receiver.headers["Authorization"] == "Bearer hook-secret-1"
    assert (raised["version"], raised["site"], raised["change"]) == (1, "menko-toli", "raised")
    assert raised["text"].startswith(
        f"{ODD_NAME} (critical): The turbine was stopped by its own protection. Check"
    )
    assert (acknowledged["change"], acknowledged["alarm"]["key"]) == ("acknowledged", "turbine-tripped")


@pytest.mark.parametrize("status", [302, 503])
async def test_alarms_wait_through_an_outage_and_a_restart_and_keep_their_order(tmp_path, status):
    async with receiving() as receiver:
        receiver.status = status
        async with hooked(tmp_path, url=receiver.url) as bench:
            fail(bench)
            await bench.command("acknowledge", alarm="all")
            await until(lambda: len(receiver.tries) >= 3)
            assert sum(f"HTTP {status}" in text for text in bench.texts("service")) == 1
        receiver.status = 200
        async with hooked(tmp_path, url=receiver.url):
            await until(lambda: len(receiver.taken) >= 3)
    # One whose answer was cut off by the restart may come twice, under the same id.
    by_id = {message["id"]: message["change"] for message in receiver.taken}
    assert list(by_id.values())[:2] == ["raised", "acknowledged"]
    assert receiver.tries[0]["id"] == receiver.taken[0]["id"]
    assert receiver.paths == {"/hook"}


async def test_a_message_that_is_refused_for_good_does_not_block_the_next(tmp_path):
    async with receiving() as receiver, hooked(tmp_path, url=receiver.url) as bench:
        receiver.status = 400
        fail(bench)
        await until(lambda: any("HTTP 400" in text for text in bench.texts("service")))
        receiver.status = 200
        await bench.command("acknowledge", alarm="all")
        await until(lambda: len(receiver.taken) == 2)
    assert [message["change"] for message in receiver.tries] == ["raised", "acknowledged", "cleared"]


async def test_lesser_alarms_are_left_out_and_a_full_queue_keeps_the_newest_and_says_so(tmp_path):
    def send(bench, text, severity):
        alarm = Alarm("fuel-low", "fuel-low", severity, severity, text, 0.0)
        sender(bench).send(Change("raised", alarm), KINDS["fuel-low"], 0.0)

    async with receiving() as receiver, hooked(tmp_path, url=receiver.url) as bench:
        for number in range(203):
            send(bench, str(number), "warning")
            send(bench, "lesser", "info")
        await until(lambda: len(receiver.taken) >= 2)
        assert sum("the oldest are dropped" in text for text in bench.texts("service")) == 1
    assert [message["alarm"]["text"] for message in receiver.taken[:2]] == ["3", "4"]


async def test_tls_needs_a_trusted_certificate_and_no_message_gives_the_address_away(tmp_path, monkeypatch):
    certificate, key = make_certificate(tmp_path)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    async with receiving(tls) as receiver:
        monkeypatch.setenv("HOOK_URL", f"{receiver.url}?key=s3cret-key")
        async with hooked(tmp_path, url={"env": "HOOK_URL"}) as bench:
            fail(bench)
            await until(lambda: "not trusted" in sender(bench).status().problem)
            assert "s3cret" not in repr(bench.events)
            assert not receiver.tries
        async with hooked(tmp_path, url={"env": "HOOK_URL"}, ca_file=str(certificate)):
            await until(lambda: receiver.taken)


@pytest.mark.parametrize(
    "url", ["127.0.0.1/hook", "ftp://127.0.0.1/", "http://", "http://me:pw@127.0.0.1/", 7]
)
def test_a_bad_address_is_refused_when_the_site_file_is_read(url):
    with pytest.raises(InputError, match=r"operator\.webhook\.url"):
        oddly_named(operator={"webhook": {"url": url}})


def test_missing_secrets_are_named_before_the_service_starts():
    settings = {"page": {"token": {"env": "NO_SUCH_TOKEN"}}, "webhook": {"url": {"env": "NO_SUCH_URL"}}}
    places = [problem.split(":")[0] for problem in secret_problems(oddly_named(operator=settings))]
    assert places == ["operator.page.token", "operator.webhook.url"]


async def test_a_refused_alarm_is_no_connection_and_goes_once_the_format_is_corrected(tmp_path):
    async with receiving() as receiver:
        receiver.status = 400
        async with hooked(tmp_path, url=receiver.url) as bench:
            fail(bench)
            await until(lambda: "HTTP 400" in sender(bench).status().problem)
            assert not sender(bench).status().connected
            assert any("refused this" in text and "A fault." in text for text in bench.texts("service"))
        receiver.status = 200
        async with hooked(tmp_path, url=receiver.url, format="discord"):
            await until(lambda: receiver.taken)
    assert receiver.taken[0]["allowed_mentions"] == {"parse": []}
    assert r"\[bold\]&amp; 'a' (critical): A fault." in receiver.taken[0]["content"]


async def test_telegram_is_given_its_chat(tmp_path):
    async with (
        receiving() as receiver,
        hooked(tmp_path, url=receiver.url, format="telegram", chat_id=-7) as bench,
    ):
        fail(bench)
        await until(lambda: receiver.taken)
    assert (receiver.taken[0].keys(), receiver.taken[0]["chat_id"]) == ({"chat_id", "text"}, -7)
    with pytest.raises(InputError, match="needs a chat_id"):
        oddly_named(operator={"webhook": {"url": receiver.url, "format": "telegram"}})
