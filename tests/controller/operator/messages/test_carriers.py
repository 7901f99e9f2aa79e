"""Real Apprise against servers on loopback, and real gammu-smsd with its dummy phone."""

import asyncio
import email
import email.policy
import json
import os
import re
from contextlib import asynccontextmanager

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer
from hypothesis import given, strategies
from typer.testing import CliRunner

from controller.cli import message as message_command
from controller.operator.messages import carriers, mailbox, messenger, sms
from controller.operator.messages.apprise_worker import deliver
from tests.controller.operator.harness import ODD_NAME, until
from tests.controller.operator.messages.rigging import Office, site_with
from tests.processes import started
from tests.servers import program

ODD_TEXT = f"{ODD_NAME} \\n *b* $(id) %s {{x}} :smile: is off."
NUMBER = "+251911000001"


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(mailbox, "GATHER_CRITICAL_S", 0)
    monkeypatch.setattr(messenger, "LOOK_S", 0.02)
    monkeypatch.setattr(carriers, "MODEM_LOOK_S", 0.02)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")


@asynccontextmanager
async def ntfy(status=200):
    async def take(request):
        if server.status == 200:
            server.taken.append(await request.json())
        return web.json_response({}, status=server.status)

    async with RawTestServer(take, host="127.0.0.1") as server:
        server.status, server.taken = status, []
        server.address = f"ntfy://127.0.0.1:{server.port}/s3cret-topic?mode=private"
        yield server


async def test_apprise_delivers_after_a_refusal_and_a_restart_and_text_stays_text(tmp_path, monkeypatch):
    site = site_with({"abebe": {"url": {"env": "ABEBE_URL"}}}, name="ጎዴ <b>&")
    office = Office(site, tmp_path, pretend=False)
    async with ntfy(status=400) as server:
        monkeypatch.setenv("ABEBE_URL", server.address)
        async with office.running():
            office.alarm("raised", text=ODD_TEXT)
            await until(lambda: "HTTP 400" in office.messenger.status().problem)
        server.status = 200
        async with office.running():
            await until(lambda: server.taken)
    (taken,) = server.taken
    assert (taken["topic"], taken["title"]) == ("s3cret-topic", "ጎዴ <b>&: Critical alarm")
    assert taken["message"] == f"12:00 {ODD_TEXT} Tell the clinic."
    assert "s3cret" not in repr(office.events) + (tmp_path / "messages.json").read_text()


@pytest.mark.filterwarnings("ignore:.imghdr. is deprecated")
async def test_apprise_sends_e_mail_as_plain_text():
    letters = []

    async def smtp(reader, writer):
        writer.write(b"220 loopback\r\n")
        while (line := await reader.readline()) and not line.upper().startswith(b"QUIT"):
            if line.upper().startswith(b"DATA"):
                writer.write(b"354 go on\r\n")
                letters.append((await reader.readuntil(b"\r\n.\r\n"))[:-3])
            writer.write(b"250 ok\r\n")
        writer.write(b"221 bye\r\n")
        writer.close()

    async with await asyncio.start_server(smtp, "127.0.0.1", 0) as server:
        port = server.sockets[0].getsockname()[1]
        url = f"mailto://127.0.0.1:{port}?from=pi@example.org&to=abebe@example.org&smtp=127.0.0.1"
        assert await asyncio.to_thread(deliver, url, "ጎዴ: Warning", ODD_TEXT, "warning") == ""
    letter = email.message_from_bytes(letters[0], policy=email.policy.default)
    assert (letter["Subject"], letter.get_content_type()) == ("ጎዴ: Warning", "text/plain")
    assert letter.get_content().strip() == ODD_TEXT
    assert "does not answer" in await asyncio.to_thread(deliver, url, "Title", "Body", "info")
    assert "not one Apprise address" in deliver("nonsense", "Title", "Body", "info")


class Modem:
    """Debian's settings, but for the folders. What it sent is read from the daemon's dump of each part."""

    def __init__(self, folder):
        self.folder = folder
        for name in (*sms.FOLDERS, "inbox", "phone"):
            (folder / name).mkdir(parents=True)
        paths = zip(("outbox", "errorsms", "sentsms", "inbox"), (*sms.FOLDERS, "inbox"), strict=True)
        (folder / "rc").write_text(
            f"[gammu]\nmodel = dummy\nconnection = none\ndevice = {folder}/phone\n"
            f"[smsd]\nservice = files\nlogfile = {folder}/log\ndebuglevel = 255\ncommtimeout = 1\n"
            + "".join(f"{key}path = {folder / name}/\n" for key, name in paths)
        )

    def running(self):
        command = [program("gammu-smsd"), "-c", self.folder / "rc"]
        return started(command, self.folder / "output", env=os.environ | {"LC_ALL": "C.UTF-8"})

    def files(self, *folders):
        return [path for name in folders or sms.FOLDERS for path in (self.folder / name).iterdir()]

    def parts(self):
        log = re.sub(r"(?m)^.*?gammu-smsd\[\d+\]: (gammu: )?", "", (self.folder / "log").read_text())
        sent = re.findall(
            r"(?s)Recipient number \"(.*?)\".*?(Unicode|7 bit) SMS, length[^\n]*\n(.*?)SMS sent on", log
        )
        assert {number for number, _, _ in sent} == {NUMBER}
        return [
            bytes.fromhex("".join(re.findall(r"(?:^|\|)([0-9A-F]{2})(?=.\||. )", dump, re.M))).decode(
                "utf-16-be"
            )
            if coding == "Unicode"
            else dump.removesuffix("\n")
            for _, coding, dump in sent
        ]


async def test_gammu_sends_amharic_once_after_an_outage_and_a_restart(tmp_path, monkeypatch):
    modem = Modem(tmp_path / "gammu")
    site = site_with({"abebe": {"sms": NUMBER}}, name="ጎዴ", sms_spool=str(modem.folder))
    office = Office(site, tmp_path, pretend=False)
    with monkeypatch.context() as impatient:
        impatient.setattr(carriers, "MODEM_PATIENCE_S", 0.05)
        async with office.running():
            office.alarm("raised", text=ODD_TEXT)
            await until(lambda: "modem does not take it" in office.messenger.status().problem)
            assert modem.files() == []
    async with office.running():
        await until(lambda: modem.files("outbox"))
        modem.files("outbox")[0].rename(modem.folder / "error" / modem.files("outbox")[0].name)
        await until(lambda: "the credit" in office.messenger.status().problem)
    async with office.running():
        await until(lambda: modem.files("outbox"))
    with modem.running():
        await until(lambda: modem.files("sent"))
        async with office.running():
            await until(lambda: not modem.files())
    assert "".join(modem.parts()) == f"ጎዴ: Critical alarm\n12:00 {ODD_TEXT} Tell the clinic."
    assert [len(part) for part in modem.parts()] == [67, 67, 2]


async def test_the_command_tests_each_recipient_and_fails_if_one_is_not_reached(tmp_path, monkeypatch):
    modem = Modem(tmp_path / "gammu")
    people = {"abebe": {"sms": NUMBER}, "chaltu": {"url": {"env": "NO_SUCH_URL"}}}
    site = site_with(people, name="[Menko] {x}", sms_spool=str(modem.folder))
    monkeypatch.setattr(message_command, "load_site", lambda name: site)
    with modem.running():
        result = await asyncio.to_thread(CliRunner().invoke, message_command.app, ["site.toml", "--json"])
    outcomes = json.loads(result.stdout)["recipients"]
    assert (result.exit_code, outcomes["abebe"]["sent"], outcomes["chaltu"]["sent"]) == (1, True, False)
    assert "NO_SUCH_URL" in outcomes["chaltu"]["problem"]
    assert modem.parts() == [
        "[Menko] {x}: Test message\nThis is a test from Mebrat. Alarms will reach you in this way."
    ]


@given(strategies.text("a{\n", max_size=400) | strategies.text("aመ😀", max_size=200))
def test_each_part_fits_the_140_octets_of_an_sms(text):
    parts, wide = sms.split(text)
    header_bits = 0 if len(parts) == 1 else 48 if wide else 49
    bits = [8 * len(p.encode("utf-16-be")) if wide else 7 * (len(p) + p.count("{")) for p in parts]
    assert "".join(parts) == text
    assert max(bits) + header_bits <= 8 * 140
