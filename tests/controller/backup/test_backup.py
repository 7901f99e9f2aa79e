import asyncio
import json
import os
import shutil
import sqlite3
import stat
import threading
import zipfile
from contextlib import closing

import pytest
from hypothesis import given, settings, strategies
from typer.testing import CliRunner

from controller.backup import archive
from controller.backup.unpacking import unpack
from controller.cli.main import app
from controller.control.orders import Action, Order
from controller.control.status import Mode
from controller.devices.profiles import loading
from controller.errors import InputError, MebratError
from controller.site import load_site, site_path
from controller.telemetry.store.reader import StoreReader
from tests.controller.harness import in_virtual_time, running, village

SITE = """\
version = 1  # Keep this comment.
[site]
id = "ጎዴ/1"
[buses.line]
kind = "rtu"
port = "/dev/mebrat/rs485"
[devices.mine]
bus = "line"
profile = "profiles/mine"
[devices.borrowed]
bus = "line"
unit = 2
profile = "../borrowed.toml"
[operator.webhook]
url = { file = "keys/hook" }
token = { env = "HOOK_TOKEN" }
"""


def mebrat(*arguments):
    result = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def files_in(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


class Card:
    def __init__(self, folder):
        profile = (loading._FOLDER / "eastron-sdm120.toml").read_text()
        self.folder, self.site, self.state = folder, folder / "etc/site.toml", folder / "var"
        for name, text in {
            "etc/site.toml": SITE,
            "etc/profiles/mine.toml": profile,
            "borrowed.toml": profile,
            "etc/keys/hook": "SECRET-1",
            "etc/secrets/influx-admin": "SECRET-2",
            "etc/environment": "HOOK_TOKEN=SECRET-3",
            "etc/holiday.jpg": "not named",
            "var/token": "SECRET-4",
            "var/operator-tokens.json": "SECRET-5",
            "var/lock": "7",
            "var/alarms.json.new": "half",
            "var/of/a/later/release.bin": "kept",
        }.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text)

    def back_up(self, to, *options):
        return mebrat("backup", self.site, "--state-dir", self.state, "--to", to, *options)


@pytest.fixture
def card(tmp_path):
    return Card(tmp_path / "card")


@in_virtual_time
async def test_a_backup_in_mid_run_brings_back_the_report_the_counters_and_a_latched_stop(tmp_path):
    old, new, file = tmp_path / "old", tmp_path / "new", tmp_path / "village.zip"
    old.mkdir()
    shutil.copy(site_path("menko-toli"), old / "site.toml")

    def account(folder):
        report = mebrat("report", folder / "site.toml", "--state-dir", folder / "state", "--month", "2026-10")
        return report, StoreReader(folder / "state").counters()

    async with village() as live:
        async with running(live, old / "state") as service:
            await asyncio.sleep(30)
            service.obey(Order(Action.STOP))
            await asyncio.sleep(10.1)
            assert (old / "state/telemetry.sqlite3-wal").stat().st_size > 0
            mebrat("backup", old / "site.toml", "--state-dir", old / "state", "--to", file)
            before = account(old)
        shutil.rmtree(old)
        mebrat("restore", file, "--into", new)
        assert account(new) == before
        assert before[0]["load_kwh"] > 0 < before[1]["load_kwh"]
        assert (new / "site.toml").read_bytes() == site_path("menko-toli").read_bytes()
        async with running(live, new / "state") as service:
            assert service.latest.status.mode is Mode.STOPPED


def test_a_database_that_is_being_written_is_copied_as_it_was_at_one_instant(card, tmp_path):
    with closing(sqlite3.connect(card.state / "busy.sqlite3", check_same_thread=False)) as db:
        db.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=OFF; PRAGMA wal_autocheckpoint=20;")
        db.executescript("CREATE TABLE a (x); CREATE TABLE b (x)")
        begun, done = threading.Event(), threading.Event()

        def write():
            for _ in range(3000):
                db.executescript(
                    "BEGIN; INSERT INTO a VALUES (zeroblob(900)); INSERT INTO b VALUES (1); COMMIT"
                )
                begun.set()
                if done.is_set():
                    break

        (writer := threading.Thread(target=write)).start()
        begun.wait()
        card.back_up(tmp_path / "b.zip")
        done.set()
        writer.join()
    unpack(tmp_path / "b.zip", tmp_path / "new")
    with closing(sqlite3.connect(tmp_path / "new/state/busy.sqlite3")) as db:
        assert db.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        a, b = db.execute("SELECT (SELECT count(*) FROM a), (SELECT count(*) FROM b)").fetchone()
        assert a == b > 0


def test_named_files_and_all_the_state_come_back_but_secrets_only_if_asked(card, tmp_path):
    (card.state / "link").symlink_to(card.folder / "etc/keys/hook")
    made = card.back_up(tmp_path / "plain.zip")
    card.back_up(tmp_path / "secret.zip", "--secrets")
    shutil.rmtree(card.folder)
    for name in ("plain", "secret"):
        mebrat("restore", tmp_path / f"{name}.zip", "--into", tmp_path / name)
    plain, secret = files_in(tmp_path / "plain"), files_in(tmp_path / "secret")
    assert plain.keys() == {
        "site.toml",
        "profiles/mine.toml",
        "elsewhere/1/borrowed.toml",
        "state/of/a/later/release.bin",
    }
    secrets = {
        "keys/hook",
        "secrets/influx-admin",
        "environment",
        "state/token",
        "state/operator-tokens.json",
    }
    assert secret.keys() - plain.keys() == secrets
    assert set(made["left_out"]) == secrets | {"the variable HOOK_TOKEN"}
    assert ["link" in warning for warning in made["warnings"]] == [True]
    assert {stat.S_IMODE((tmp_path / "secret" / name).stat().st_mode) for name in secrets} == {0o600}
    assert plain["site.toml"].decode() == SITE.replace("../borrowed", "elsewhere/1/borrowed")
    site = load_site(tmp_path / "plain/site.toml")
    assert all(loading.load_profile(device.profile, site.folder) for device in site.devices.values())


def test_a_mistake_in_the_site_file_does_not_stop_the_backups(card, tmp_path):
    shutil.copy(card.site, card.state / "last-good-site.toml")
    card.site.write_text("[site")
    assert "last good" in card.back_up(tmp_path / "b.zip")["warnings"][0]
    unpack(tmp_path / "b.zip", tmp_path / "new")
    assert load_site(tmp_path / "new/site.toml").site.id == "ጎዴ/1"
    assert (tmp_path / "new/site.toml.refused").read_text() == "[site"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    Card(folder / "card").back_up(folder / "b.zip")
    return folder / "b.zip"


@settings(max_examples=200)
@given(strategies.data(), strategies.booleans())
def test_a_cut_or_one_changed_bit_anywhere_is_refused_whole(whole, data, cut):
    content = bytearray(whole.read_bytes())
    place = data.draw(strategies.integers(0, len(content) - 1) | strategies.integers(-100, -1))
    content[place] ^= 1 << data.draw(strategies.integers(0, 7))
    (damaged := whole.with_name("damaged.zip")).write_bytes(content[:place] if cut else content)
    with pytest.raises(InputError, match="Nothing was restored"):
        unpack(damaged, whole.with_name("new"))
    assert not whole.with_name("new").exists()


def sealed(path, *entries, version=1):
    with path.open("w+b") as file, archive.writing(file) as packed:
        packed.writestr(archive.MANIFEST, json.dumps({"version": version, "site": "a", "made_unix_s": 0}))
        for entry in ("site.toml", *entries):
            packed.writestr(entry, "..")
    return path


@pytest.mark.parametrize("name", ["../out", "state/../../out", "{tmp}/out", "a\\..\\..\\out", "site.toml/x"])
def test_a_name_that_leads_elsewhere_is_refused_even_with_a_right_checksum(tmp_path, name):
    file = sealed(tmp_path / "b.zip", name.format(tmp=tmp_path))
    with pytest.raises(MebratError, match="Nothing was restored"):
        unpack(file, tmp_path / "new")
    assert list(tmp_path.iterdir()) == [file]


def test_an_entry_that_claims_to_be_a_link_becomes_an_ordinary_file(tmp_path):
    link = zipfile.ZipInfo("state/up")
    link.external_attr = (stat.S_IFLNK | 0o4777) << 16
    unpack(sealed(tmp_path / "b.zip", link), tmp_path / "new")
    assert (tmp_path / "new/state/up").lstat().st_mode == stat.S_IFREG | 0o600


def test_a_later_format_and_a_folder_in_use_are_refused(tmp_path, whole):
    with pytest.raises(InputError, match="Upgrade"):
        unpack(sealed(tmp_path / "b.zip", version=2), tmp_path / "new")
    (tmp_path / "new/state").mkdir(parents=True)
    (tmp_path / "new/state/state.json").write_text("newer")
    with pytest.raises(InputError, match="there already"):
        unpack(whole, tmp_path / "new")
    assert files_in(tmp_path / "new") == {"state/state.json": b"newer"}


def test_a_backup_that_fails_harms_no_file(card, tmp_path, monkeypatch):
    (stick := tmp_path / "stick").mkdir()
    card.back_up(stick / "b.zip")
    before = files_in(tmp_path)
    for target, cure in ((card.site, "not a backup"), (tmp_path / "absent/b.zip", "mounted")):
        with pytest.raises(InputError, match=cure):
            card.back_up(target)

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(MebratError, match=r"No space left.*No backup was made"):
        card.back_up(stick / "b.zip")
    assert files_in(tmp_path) == before


def test_a_folder_keeps_the_newest_of_this_site_even_with_a_wrong_clock(card, tmp_path):
    (stick := tmp_path / "stick").mkdir()
    others = {"photo.zip", "mebrat-other-20000101-000000.zip"}
    for name in (*others, *(f"mebrat-ጎዴ_1-2999010{day}-023000.zip" for day in (1, 2, 3))):
        (stick / name).touch()
    made = card.back_up(stick, "--keep", 2)["file"].rpartition("/")[2]
    assert {path.name for path in stick.iterdir()} == {*others, made, "mebrat-ጎዴ_1-29990103-023000.zip"}
