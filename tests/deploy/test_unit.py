import re
import subprocess
from pathlib import Path

from tests.servers import InfluxDB, program
from tests.support import MEBRAT

DEPLOY = Path(__file__).parents[2] / "deploy"
UNIT = (DEPLOY / "mebrat.service").read_text()


def analyse(folder, unit, *arguments):
    path = folder / "mebrat.service"
    path.write_text(unit.replace("/opt/mebrat/current/bin/mebrat", MEBRAT))
    command = [program("systemd-analyze"), *arguments, path]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_systemd_accepts_the_unit_and_would_notice_a_misspelling(tmp_path):
    verified = analyse(tmp_path, UNIT, "verify", "--recursive-errors=no")
    assert (verified.returncode, verified.stderr) == (0, "")
    misspelt = UNIT.replace("WatchdogSec", "WatchdogSecs")
    assert analyse(tmp_path, misspelt, "verify", "--recursive-errors=no").returncode != 0


def test_systemd_accepts_the_units_of_the_nightly_backup(tmp_path):
    for unit in (DEPLOY / "nightly").iterdir():
        (tmp_path / unit.name).write_text(unit.read_text().replace("/opt/mebrat/current/bin/mebrat", MEBRAT))
    command = [program("systemd-analyze"), "verify", "--recursive-errors=no", *tmp_path.iterdir()]
    verified = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (verified.returncode, verified.stderr) == (0, "")


def test_the_unit_is_hardened(tmp_path):
    report = analyse(tmp_path, UNIT, "security", "--offline=true").stdout
    assert float(re.search(r"Overall exposure level for mebrat.service: ([\d.]+)", report)[1]) <= 2.0


def test_influxdb_gets_its_database_and_users_and_twice_does_no_harm(tmp_path):
    for name in ("admin", "mebrat", "grafana"):
        (tmp_path / f"influx-{name}").write_text(f"{name}-password\n")
    (tmp_path / "influx-mebrat").write_text("it's a \\ password\n")
    with InfluxDB(tmp_path, login=("admin", "admin-password")) as server:
        for _ in range(2):
            command = [Path(MEBRAT).with_name("python"), DEPLOY / "influx_users.py", server.url, tmp_path]
            subprocess.run(command, check=True)
        assert server.query("SHOW GRANTS FOR grafana") == [{"database": "mebrat", "privilege": "READ"}]
        server.login = ("mebrat", "it's a \\ password")
        server.write("site frequency_hz=50")
        server.login = ("grafana", "grafana-password")
        assert server.query("SELECT frequency_hz FROM site")[0]["frequency_hz"] == 50
