"""The installer under a folder of its own, with tiny releases and a stand-in for systemd.

tests/deploy/clean_root.sh runs it with the real packages in a real Debian.
"""

import ensurepip
import hashlib
import os
import shutil
import subprocess
import sys
import zipfile
from functools import partial
from pathlib import Path

import pytest

from controller.backup.contents import Contents
from controller.backup.packing import pack
from tests.support import MEBRAT

DEPLOY = Path(__file__).parents[2] / "deploy"

PROGRAM = """
import pathlib, subprocess, sys
def main():
    if "restore" in sys.argv:
        sys.exit(subprocess.call([{mebrat!r}, *sys.argv[1:]], env={{"PYTHONPATH": {project!r}}}))
    if "--dry-run" in sys.argv:
        sys.exit(2 if "mistake" in pathlib.Path(sys.argv[-1]).read_text() else 0)
    if "run" in sys.argv:
        sys.exit({crashes} or "fatal" in pathlib.Path(sys.argv[-1]).read_text())
    print("mebrat {version}")
"""
SYSTEMCTL = """#!/bin/bash
echo "$*" >>"$MEBRAT_ROOT/calls"
case "$*" in
    "restart mebrat.service")
        echo restart >>"$MEBRAT_ROOT/restarts"
        rm -f "$MEBRAT_ROOT/active"
        "$MEBRAT_ROOT/opt/mebrat/current/bin/mebrat" run "$MEBRAT_ROOT/etc/mebrat/site.toml" &&
            touch "$MEBRAT_ROOT/active" ;;
    *is-active*) test -e "$MEBRAT_ROOT/active" ;;
    show*) if test -e "$MEBRAT_ROOT/flapping"; then rm "$MEBRAT_ROOT/flapping"; echo 41; else echo 42; fi ;;
esac
"""


@pytest.fixture(scope="module")
def make_bundle(tmp_path_factory):
    # Unpacked, pip is compiled once rather than at every call.
    pip = tmp_path_factory.mktemp("pip")
    places = Path(ensurepip.__file__).with_name("_bundled"), Path("/usr/share/python-wheels")
    shutil.unpack_archive(next(wheel for place in places for wheel in place.glob("pip-*.whl")), pip, "zip")
    return partial(write_bundle, pip)


def write_bundle(pip, folder, version, crashes=False):
    shutil.copytree(DEPLOY, folder / "deploy")
    (folder / "requirements").mkdir()
    (folder / "requirements/runtime.txt").write_text("")
    wheels = folder / "wheels"
    wheels.mkdir()
    (wheels / "pip-1-py3-none-any.whl").symlink_to(pip)
    info = f"mebrat-{version}.dist-info"
    wheel = wheels / f"mebrat-{version}-py3-none-any.whl"
    with zipfile.ZipFile(wheel, "w") as archive:
        archive.writestr(
            "tiny.py",
            PROGRAM.format(version=version, crashes=crashes, mebrat=MEBRAT, project=str(DEPLOY.parent)),
        )
        archive.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: mebrat\nVersion: {version}\n")
        archive.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        archive.writestr(f"{info}/entry_points.txt", "[console_scripts]\nmebrat = tiny:main\n")
        archive.writestr(f"{info}/RECORD", "")
    (folder / "SHA256SUMS").write_text(
        f"{hashlib.sha256(wheel.read_bytes()).hexdigest()}  wheels/{wheel.name}\n"
    )
    return folder


class Machine:
    def __init__(self, folder):
        self.folder, self.root, tools = folder, folder / "root", folder / "tools"
        (self.root / "run/systemd/system").mkdir(parents=True)
        tools.mkdir()
        idle = ("useradd", "usermod", "chown", "journalctl", "sync", "sleep")
        stand_ins = {"systemctl": SYSTEMCTL, "dpkg-query": "#!/bin/sh\nprintf installed\n"}
        for name, text in (stand_ins | dict.fromkeys(idle, "#!/bin/sh\n")).items():
            (tools / name).write_text(text)
            (tools / name).chmod(0o755)
        self.environment = {
            "PATH": f"{tools}:{os.environ['PATH']}",
            "MEBRAT_ROOT": str(self.root),
            "MEBRAT_PYTHON": sys.executable,
        }

    def install(self, bundle, *options, site=None):
        if site is not None:
            (self.folder / "my site.toml").write_text(site)
            options += ("--site", self.folder / "my site.toml")
        command = [bundle / "deploy/install.sh", "--settle", "2", *options]
        return subprocess.run(command, env=self.environment, capture_output=True, text=True, check=False)

    def running(self):
        """The version, the site file and how often the service has been restarted."""
        assert (self.root / "active").exists()
        version = subprocess.check_output([self.root / "usr/local/bin/mebrat", "--version"], text=True)
        restarts = (self.root / "restarts").read_text().count("restart")
        return version.split()[1], (self.root / "etc/mebrat/site.toml").read_text(), restarts


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_a_machines_life_of_upgrades_and_mistakes(machine, make_bundle, tmp_path):
    first, second = make_bundle(tmp_path / "1", "1.0"), make_bundle(tmp_path / "2", "2.0")
    broken = make_bundle(tmp_path / "3", "3.0", crashes=True)

    assert "Write a site file" in machine.install(first).stdout
    assert machine.install(first, site="good").returncode == 0
    records = machine.root / "var/lib/mebrat/store.sqlite"
    records.write_text("a year of records")
    assert "already running" in machine.install(first, site="good").stdout
    assert machine.running() == ("1.0", "good", 1)

    assert machine.install(second).returncode == 0
    assert machine.running() == ("2.0", "good", 2)

    assert machine.install(second, site="mistake").returncode == 2
    assert machine.running() == ("2.0", "good", 2)

    assert "rolled back" in machine.install(second, site="fatal").stderr
    assert machine.running() == ("2.0", "good", 4)

    failed = machine.install(broken)
    assert (failed.returncode, "rolled back" in failed.stderr) == (1, True)
    assert machine.running() == ("2.0", "good", 6)
    assert sorted(path.name[:3] for path in (machine.root / "opt/mebrat/releases").iterdir()) == [
        "1.0",
        "2.0",
    ]

    (machine.root / "flapping").touch()
    assert "rolled back" in machine.install(second, site="crashes later").stderr
    assert machine.running() == ("2.0", "good", 8)

    assert machine.install(second, "--rollback").returncode == 0
    assert machine.running() == ("1.0", "good", 9)
    assert records.read_text() == "a year of records"


def test_grafana_is_provisioned_once_with_passwords_that_the_service_cannot_read(
    machine, make_bundle, tmp_path
):
    bundle = make_bundle(tmp_path / "1", "1.0")
    shutil.copytree(DEPLOY.with_name("dashboards"), bundle / "dashboards")
    # test_unit.py tries the real one on a real InfluxDB.
    (bundle / "deploy/influx_users.py").write_text("")
    assert "Grafana is not installed" in machine.install(bundle, "--with-grafana").stderr
    assert not (machine.root / "etc").exists()

    grafana, secrets = machine.root / "etc/grafana", machine.root / "etc/mebrat/secrets"
    grafana.mkdir(parents=True)
    (grafana / "grafana.ini").touch()
    for _ in range(2):
        assert machine.install(bundle, "--with-grafana").returncode == 0
    assert (machine.root / "calls").read_text().count("restart grafana-server.service") == 1
    assert len(list(grafana.glob("provisioning/*/mebrat.*"))) == 3
    assert (grafana / "dashboards/mebrat/mebrat-fleet.json").is_file()
    settings = dict(line.split("=") for line in (secrets / "grafana.env").read_text().split())
    assert settings["MEBRAT_INFLUX_PASSWORD"] == (secrets / "influx-grafana").read_text().strip()
    assert settings["GF_SECURITY_ADMIN_PASSWORD"] == (secrets / "grafana-admin").read_text().strip()
    assert [path.name for path in secrets.iterdir() if path.stat().st_mode & 0o077] == ["influx-mebrat"]


PI_CMDLINE = "console=serial0,115200 console=tty1 root=PARTUUID=4e639091-02 rootfstype=ext4 rootwait"


def test_a_new_pi_card_is_brought_back_from_a_backup(machine, make_bundle, tmp_path):
    bundle, root, site = make_bundle(tmp_path / "1", "1.0"), machine.root, 'url = { file = "secrets/sms" }'
    files = {"site.toml": site.encode(), "my relay.toml": b"map", "state/state.json": b"stopped"}
    secrets = dict.fromkeys(("secrets/sms", "secrets/influx-admin", "environment"), b"key")
    pack(Contents(files | secrets, list(secrets)), "menko-toli", backup := tmp_path / "backup.zip")
    (cut := tmp_path / "cut.zip").write_bytes(backup.read_bytes()[:-1])
    for name, text in {
        "boot/firmware/cmdline.txt": f"{PI_CMDLINE}\n",
        "dev/disk/by-label/MEBRAT": "",
        "dev/watchdog": "",
        "etc/gammu-smsdrc": "[gammu]\nport = /dev/null\n[smsd]\npin = 1234\n",
    }.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)

    assert machine.install(bundle, "--restore", cut).returncode == 2
    assert [path.name for path in (root / "var/lib").rglob("*")] == ["mebrat"]
    assert not (root / "etc/mebrat/site.toml").exists()

    done = machine.install(bundle, "--restore", backup, "--nightly-backup", "--with-sms", "/dev/ttyUSB2")
    assert done.returncode == 0, done.stderr
    assert machine.running() == ("1.0", site, 1)
    assert (root / "var/lib/mebrat/state.json").read_text() == "stopped"
    modes = [(root / "etc/mebrat" / name).stat().st_mode & 0o777 for name in ("my relay.toml", *secrets)]
    assert modes == [0o644, 0o640, 0o600, 0o600]
    assert (root / "etc/gammu-smsdrc").read_text() == "[gammu]\nport = /dev/ttyUSB2\n[smsd]\npin = 1234\n"
    assert "RuntimeWatchdogSec=14" in (root / "etc/systemd/system.conf.d/mebrat.conf").read_text()
    for words in ("watchdog now restarts", "has console=serial0", "no clock", "first backup is on"):
        assert words in done.stdout

    assert "already holds records" in machine.install(bundle, "--restore", backup).stderr
    assert machine.install(bundle).returncode == 0
    assert (root / "boot/firmware/cmdline.txt").read_text() == f"{PI_CMDLINE} cgroup_enable=memory\n"
    calls = (root / "calls").read_text()
    assert (calls.count("daemon-reexec"), calls.count("enable mebrat-backup.timer")) == (1, 1)


def test_a_damaged_bundle_is_refused_before_anything_is_installed(machine, make_bundle, tmp_path):
    bundle = make_bundle(tmp_path / "1", "1.0")
    next(bundle.glob("wheels/mebrat-*")).write_text("cut short")
    assert "bundle is damaged" in machine.install(bundle).stderr
    assert not (machine.root / "etc").exists()


@pytest.mark.parametrize(
    "options",
    [
        ["--sight"],
        ["--site"],
        ["--site", "absent"],
        ["--settle", "1+1"],
        ["--restore", "absent"],
        ["--with-sms", "COM3"],
    ],
)
def test_a_wrong_option_is_bad_input(machine, options):
    result = machine.install(DEPLOY.parent, *options)
    assert result.returncode == 2
    assert options[0] in result.stderr


@pytest.mark.parametrize(
    ("serial", "expected"),
    [
        ("B001X7QZ", 'ENV{ID_SERIAL}=="Maker_B001X7QZ", ENV{ID_USB_INTERFACE_NUM}=="00"'),
        ("", 'ENV{ID_PATH}=="platform-usb-0:1.2:1.0"'),
        ("0001", 'ENV{ID_PATH}=="platform-usb-0:1.2:1.0"'),
        ('x", RUN+="y', 'ENV{ID_PATH}=="platform-usb-0:1.2:1.0"'),
    ],
)
def test_an_adapter_is_named_by_its_serial_number_or_else_its_socket(machine, serial, expected):
    properties = f"ID_SERIAL=Maker_{serial}\nID_SERIAL_SHORT={serial}\nID_USB_INTERFACE_NUM=00"
    udevadm = machine.folder / "tools/udevadm"
    udevadm.write_text(f"#!/bin/sh\ncat <<'END'\n{properties}\nID_PATH=platform-usb-0:1.2:1.0\nEND\n")
    udevadm.chmod(0o755)
    subprocess.run([DEPLOY / "name-port.sh", "rs485", "/dev/ttyUSB0"], env=machine.environment, check=True)
    rule = (machine.root / "etc/udev/rules.d/70-mebrat-rs485.rules").read_text().splitlines()[1]
    assert rule.startswith(f'SUBSYSTEM=="tty", {expected}, SYMLINK+="mebrat/rs485", GROUP="dialout"')
