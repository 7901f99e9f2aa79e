"""The manual's new kind of source: its site section and its one module, added to a copy of the package."""

import csv
import io
import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.docs.test_manual import ROOT, blocks

ALL = ["clinic", "east", "school", "shops", "west"]


def add_tidal(folder):
    section, module = blocks(ROOT / "docs" / "architecture.md", "python")
    package = shutil.copytree(ROOT / "controller", folder / "controller")
    with (package / "site" / "plant.py").open("a") as file:
        file.write(f"\n\n{section}")
    (package / "control" / "sources" / "tidal.py").write_text(module)


def run_village(folder):
    command = [sys.executable, "-m", "tests.controller.control.tidal_village", folder]
    environment = os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{ROOT}"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_one_module_and_its_site_section_add_a_kind_of_source(tmp_path):
    """One test, since it takes a process of its own. The feeders draw 40 kW, and the inverter has 25 kW."""
    add_tidal(tmp_path)
    seen = run_village(tmp_path)

    checked = " ".join(seen["check"])
    assert "measure tidal output" in checked
    assert "start and stop the tidal source" in checked

    dispatch = seen["dispatch"]
    assert dispatch["20"] == {"counted_kw": 20, "on": ALL}
    assert dispatch["silent"] == dispatch["20"], "the load less the inverter shows what it gives"
    assert dispatch["10"] == {"counted_kw": 10, "on": ["clinic", "east", "school", "west"]}
    assert (dispatch["0"]["counted_kw"], len(dispatch["0"]["on"])) == (0, 3)
    assert seen["left_to_frequency_loop_kw"] == 20
    # One day of 20 kW outweighs the 0.3 days for which the expectation of nothing counts.
    assert all(15 <= kw <= 30 for kw in seen["planned_kw"])

    black_start = seen["black_start"]
    assert black_start["run_while_held"] == 0
    assert black_start["steps"][-4:] == ["starting-source", "stabilising", "restoring-feeders", ""]
    assert black_start["on"] == ["clinic", "school"], "its firm 15 kW carry these 10 kW, and not 20"
    assert [step for step, run in seen["safety"].items() if run] == ["at first", "unlocked", "reset"]

    three_minutes_kwh = pytest.approx(1.0, abs=0.02)
    assert seen["counters"]["tidal_kwh"] == three_minutes_kwh
    total = list(csv.DictReader(io.StringIO(seen["report.csv"])))[-1]
    assert float(total["tidal_kwh"]) == three_minutes_kwh
    assert float(total["renewable_fraction_pct"]) == 100
    assert "<td>Tidal</td>" in seen["report.html"]
    assert sum("tidal_kw" in topic for topic in seen["home_assistant"]) == 2

    status = seen["status"]
    assert status["tidal_kw"] == 20
    assert "tidal" in status["site"]["equipment"]
    assert [(each["state"], each["power_kw"]) for each in status["sources"] if each["role"] == "tidal"] == [
        ("running", 20)
    ]
    assert ["Tidal", "20.0", "kW", "running"] in [line.split() for line in seen["terminal"].splitlines()]
    for chart in ("recent", "history"):
        assert {kw for kw in seen[chart]["tidal_kw"] if kw is not None} == {20}
