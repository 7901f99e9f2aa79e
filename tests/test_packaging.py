"""Mebrat installed away from its source tree, with only the dependencies that it declares."""

import json
import subprocess
import sys
import sysconfig
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parent.parent


def needed(requirements):
    found, waiting = {}, [(Requirement(line), "") for line in requirements]
    while waiting:
        requirement, extra = waiting.pop()
        if requirement.marker is None or requirement.marker.evaluate({"extra": extra}):
            distribution = metadata.distribution(requirement.name)
            for wanted in ("", *requirement.extras):
                if (distribution.name, wanted) not in found:
                    found[distribution.name, wanted] = distribution
                    waiting += [(Requirement(line), wanted) for line in distribution.requires or ()]
    return found.values()


def run(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)


def install(source, folder):
    """Dependencies are linked from this environment, so no index is needed."""
    assert run(sys.executable, "-m", "venv", "--without-pip", folder).returncode == 0
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for distribution in needed(project["dependencies"]):
        for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
            if not (packages / top).exists():
                (packages / top).symlink_to(distribution.locate_file(top))
    pip = (sys.executable, "-m", "pip")
    wheels = folder / "wheels"
    built = run(*pip, "wheel", "--no-deps", "--no-index", "--no-build-isolation", "-w", wheels, source)
    assert built.returncode == 0, built.stderr
    done = run(
        *pip,
        "--python",
        folder / "bin/python",
        "install",
        "--no-index",
        "--no-compile",
        *wheels.glob("*.whl"),
    )
    assert done.returncode == 0, done.stderr
    return folder / "bin/mebrat"


@pytest.mark.long
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git clone")
def test_a_wheel_built_from_the_git_url_runs_the_demo_without_the_planner(tmp_path):
    mebrat = install(f"git+{ROOT.as_uri()}", tmp_path / "venv")

    demo = run(mebrat, "demo", "--duration", 15, "--json", cwd=tmp_path)
    assert demo.returncode == 0, demo.stderr
    summary = json.loads(demo.stdout)
    assert min(summary["cycles"], summary["modbus_reads"], summary["modbus_writes"]) >= 10
    assert 47.5 < summary["frequency_min_hz"] <= summary["frequency_max_hz"] < 51.5

    assert run(mebrat, "--help", cwd=tmp_path).returncode == 0
    assert run(mebrat, "scenario", "governor-only", cwd=tmp_path).returncode == 0
    plan = run(mebrat, "plan", "simulate", "menko-toli", cwd=tmp_path)
    assert plan.returncode != 0
    assert "[planner]" in plan.stderr
    assert "Traceback" not in plan.stderr
