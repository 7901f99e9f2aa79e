"""Old import paths behave as they did, and cost nothing until a program uses one."""

import subprocess
import sys
from importlib import import_module
from unittest import mock

from controller.telemetry.store import writer
from tests.processes import controller, eventually, simulator

RUN = """
import atexit, sys
atexit.register(lambda: print("loaded:", sorted(name for name in sys.modules if ".compat" in name)))
from controller.cli.main import main
main()
"""


def test_a_normal_run_never_loads_the_table(tmp_path):
    with (
        simulator(tmp_path) as site_file,
        controller(site_file, tmp_path / "state", (sys.executable, "-c", RUN)) as running,
    ):
        running.told("READY=1")
        eventually(running.status)
    assert "loaded: ['controller.compat', 'controller.compat.importer']" in running.log_path.read_text()


def test_a_moved_module_still_runs_as_a_program(tmp_path):
    old, new = (
        subprocess.run([sys.executable, "-m", name], capture_output=True, text=True, check=True).stdout
        for name in ("controller.devices.profile_table", "controller.devices.profiles.table")
    )
    assert "epever-tracer" in old
    assert old == new


def test_both_paths_give_the_same_module():
    assert import_module("controller.devices.codec") is import_module("controller.devices.profiles.codec")


def test_a_setting_on_a_module_that_became_a_package_reaches_its_code_and_is_undone(monkeypatch):
    package, usual_s = import_module("controller.telemetry.store"), writer._PATIENCE_S
    for _ in range(2):
        with mock.patch.object(package, "_PATIENCE_S", -1):
            with monkeypatch.context() as inner:
                inner.setattr(package, "_PATIENCE_S", -2)
                assert writer._PATIENCE_S == -2
            assert writer._PATIENCE_S == -1
        with monkeypatch.context() as alone:
            alone.setattr(package, "_PATIENCE_S", -3)
            assert writer._PATIENCE_S == -3
        assert usual_s == writer._PATIENCE_S == package._PATIENCE_S
