"""The compose set-up. There is no Docker here, so its parts are tried one by one."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import yaml

from controller.site import load_site
from tests.processes import controller, eventually, simulator

PROJECT = Path(__file__).parents[2]
FOLDER = PROJECT / "deploy/compose"
TEXT = (FOLDER / "compose.yaml").read_text()
SERVICES = yaml.safe_load(TEXT)["services"]


def test_it_meets_the_compose_schema_and_a_misspelling_would_not(tmp_path):
    misspelt = tmp_path / "misspelt.yaml"
    misspelt.write_text(TEXT.replace("network_mode:", "network_mod:"))
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    report = subprocess.run(
        [*check, FOLDER / "compose.yaml", misspelt], capture_output=True, text=True
    ).stdout
    assert "misspelt.yaml" in report
    assert "compose.yaml" not in report


def test_no_password_has_a_default_and_no_port_leaves_the_host():
    assert set(SERVICES) == {"controller", "simulator", "influxdb", "grafana", "mosquitto"}
    settings = [pair for service in SERVICES.values() for pair in service.get("environment", {}).items()]
    secrets = [value for name, value in settings if re.search("PASSWORD|TOKEN", name)]
    assert len(secrets) == 9
    assert all(re.fullmatch(r"\$\{\w+:\?.*\}", value) for value in secrets)
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert {port.partition(":")[0] for port in ports} == {"127.0.0.1"}


def test_passwords_are_random_private_and_kept(tmp_path):
    for name in ("compose.yaml", "make-passwords.sh"):
        shutil.copy(FOLDER / name, tmp_path)
    file = tmp_path / ".env"
    subprocess.run([tmp_path / "make-passwords.sh"], check=True, capture_output=True)
    made = dict(line.split("=") for line in file.read_text().split())
    assert made.keys() == set(re.findall(r"\$\{(\w+):\?", TEXT))
    assert len({value for value in made.values() if len(value) == 32}) == len(made)
    assert file.stat().st_mode & 0o077 == 0

    file.write_text("PAGE_TOKEN=my own")
    subprocess.run([tmp_path / "make-passwords.sh"], check=True, capture_output=True)
    assert re.findall("PAGE_TOKEN=(.*)", file.read_text()) == ["my own"]


def test_grafana_is_given_the_files_and_variables_that_its_provisioning_names():
    mounts = [volume.split(":") for service in SERVICES.values() for volume in service.get("volumes", [])]
    inside = {target: FOLDER / source for source, target, *_ in mounts if source.startswith(".")}
    assert all(source.exists() for source in inside.values())
    provisioning = inside["/etc/grafana/provisioning"]
    (provider,) = yaml.safe_load((provisioning / "dashboards/mebrat.yaml").read_text())["providers"]
    home = Path(SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert (inside[provider["options"]["path"]] / home.relative_to(provider["options"]["path"])).is_file()
    wanted = set(re.findall(r"\$(\w+)", (provisioning / "datasources/mebrat.yaml").read_text()))
    assert wanted == {name for name in SERVICES["grafana"]["environment"] if name.startswith("MEBRAT_")}


def test_the_images_site_runs_with_no_serial_port(tmp_path):
    path = tmp_path / "made.toml"
    subprocess.run([sys.executable, FOLDER / "make_site.py", "menko-toli", path], check=True)
    site = load_site(path)
    secrets = (site.telemetry.influx.password, site.telemetry.mqtt.password, site.operator.page.token)
    assert {secret.env for secret in secrets} == SERVICES["controller"]["environment"].keys()
    assert all(bus.on_network for bus in site.buses.values())

    # The simulator's copy of the file has free ports, no uplinks and the page on loopback.
    def reads_every_device():
        status = running.status()
        return status and all(device["online"] for device in status["devices"])

    with simulator(tmp_path, path) as served, controller(served, tmp_path / "state") as running:
        eventually(reads_every_device)
        assert len(running.status()["devices"]) == len(site.devices)
