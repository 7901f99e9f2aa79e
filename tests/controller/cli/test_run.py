import re
import signal
import sys

import pytest

from tests.processes import controller, eventually, simulator
from tests.servers import InfluxDB
from tests.support import MEBRAT, mebrat

PASSWORD = "the-wrong-password"


def test_a_controllers_life_beside_the_simulator(tmp_path):
    state_dir = tmp_path / "state"
    with InfluxDB(tmp_path, login=("mebrat", "the-right-password")) as server:
        influx = {"url": server.url, "username": "mebrat", "password": {"env": "PASSWORD"}, "interval_s": 1}
        program = (sys.executable, "-X", "importtime", MEBRAT)
        with (
            simulator(tmp_path, settings={"telemetry.influx": influx}) as site_file,
            controller(site_file, state_dir, program, WATCHDOG_USEC="1000000", PASSWORD=PASSWORD) as running,
        ):
            assert "STATUS=Running Menko Toli" in running.told("READY=1")
            running.told("WATCHDOG=1")
            eventually(lambda: (status := running.status()) and all(d["online"] for d in status["devices"]))
            assert running.status()["frequency_hz"] == pytest.approx(50, abs=0.5)
            eventually(lambda: "influxdb: " in running.log_path.read_text())

            second = mebrat("run", site_file, "--state-dir", state_dir)
            assert second.returncode == 1
            assert f"another controller (process {running.process.pid})" in second.stderr

            good = site_file.read_text()
            site_file.write_text(good.replace("rated_kw", "rated_kv"))
            running.process.send_signal(signal.SIGHUP)
            assert "the running one is kept" in running.told("READY=1")
            site_file.write_text(good.replace('"Menko Toli"', '"መንኮ ቶሊ"'))
            running.process.send_signal(signal.SIGHUP)
            assert "Running መንኮ ቶሊ" in running.told("READY=1")
            eventually(lambda: (status := running.status()) and all(d["online"] for d in status["devices"]))

            running.process.terminate()
            running.told("STOPPING=1")
            assert running.process.wait(60) == 0

    log = running.log_path.read_text()
    imported = set(re.findall(r"^import time:.*\| +(\w+)", log, re.MULTILINE))
    assert {"controller", "aiohttp"} <= imported
    assert not imported & {"simulators", "planner", "numba", "pandas", "matplotlib", "highspy"}
    assert PASSWORD not in log
    assert "Traceback" not in log
    assert (state_dir / "state.json").exists()


def test_a_site_with_nothing_to_run_is_bad_input(tmp_path):
    (tmp_path / "site.toml").write_text('version = 1\n[site]\nid = "empty"\n')
    result = mebrat("run", tmp_path / "site.toml", "--state-dir", tmp_path / "state", "--last-good")
    assert (result.returncode, "mebrat scan" in result.stderr) == (2, True)
    assert not (tmp_path / "state").exists()
