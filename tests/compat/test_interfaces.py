"""Every command, flag, route, topic, field and JSON key of each release is still there."""

import subprocess
import sys
from pathlib import Path

import pytest

from controller.cli import main, report
from controller.operator.page.api import Api
from controller.operator.view import View
from controller.telemetry.mqtt.topics import Topics
from controller.telemetry.sampler import encode
from tests.compat import interfaces

ALL = """
import sys, pathlib
from tests.compat.interfaces import everything
folder = pathlib.Path(sys.argv[1])
(folder / "names").write_text("\\n".join(everything(folder)))
"""


def lost(release, found, *starts):
    recorded = {
        name for name in (release / "interfaces.txt").read_text().splitlines() if name.startswith(starts)
    }
    assert recorded
    return sorted(recorded - set(found))


@pytest.mark.long
def test_every_released_name_still_comes_out(release, files):
    # In a process of its own, because `demo` sets up logging and signals for the whole process.
    done = subprocess.run(
        [sys.executable, "-c", ALL, files],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    gone = lost(release, (files / "names").read_text().splitlines(), "")
    assert not gone, "\n".join(gone)


def test_a_removed_command_or_flag_is_caught(release, monkeypatch):
    monkeypatch.setattr(main, "OWN_COMMANDS", tuple(name for name in main.OWN_COMMANDS if name != "scan"))
    monkeypatch.setitem(report.report.__annotations__, "as_json", bool)
    names = lost(release, interfaces.commands(), "command")
    assert {"command mebrat scan", "command mebrat report --json"} <= set(names)
    assert all(name.startswith(("command mebrat scan", "command mebrat report --json")) for name in names)


def after(monkeypatch, kind, method, change):
    original = getattr(kind, method)

    def changed(self, *arguments, **options):
        result = original(self, *arguments, **options)
        change(self, result)
        return result

    monkeypatch.setattr(kind, method, changed)


def test_a_removed_route_topic_field_or_key_is_caught(release, files, monkeypatch):
    after(monkeypatch, Api, "__init__", lambda api, _: api._routes.pop("/report.csv"))
    after(monkeypatch, Topics, "__init__", lambda topics, _: setattr(topics, "status", "elsewhere"))
    after(monkeypatch, View, "status", lambda _, status: status and status.pop("mode"))
    monkeypatch.setattr(
        "controller.telemetry.sampler.encode",
        lambda series, fields, ms: encode(series, {k: v for k, v in fields.items() if k != "hydro_kw"}, ms),
    )
    site_file, state_dir = files / "sites/goda-warke.toml", files / "fresh-state"
    found = {*interfaces.telemetry(site_file, state_dir, 10), *interfaces.http(site_file, state_dir)}
    starts = (
        "influx site ",
        "mqtt mebrat/goda-warke/stat",
        "http GET /report",
        "http GET /api/status 200: .mode",
    )
    assert lost(release, found, *starts) == [
        "http GET /api/status 200: .mode",
        "http GET /report.csv 200 text/csv",
        "influx site hydro_kw float",
        "mqtt mebrat/goda-warke/status retained",
    ]
