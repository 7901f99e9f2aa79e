"""A small build shows the mechanism. The `speed` benchmark makes the whole copy, and compares it too."""

import os
import subprocess
import sys
import time
from importlib.util import find_spec
from types import SimpleNamespace

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from typer.testing import CliRunner

from controller import snapshot
from simulators.cli import stress
from simulators.compiled import cache
from simulators.compiled.build import CannotCompile, build
from simulators.compiled.files import ROOT, compiled_modules
from simulators.compiled.rewrite import for_mypyc
from simulators.compiled.workers import worker_pool
from simulators.stress import search

SMALL = ["controller/snapshot.py", "controller/control/numbers.py", "controller/models/cell_voltage.py"]
RECORDS = """
import gc, pickle, sys
from controller.site import load_site
from controller.snapshot import Command, Now, Reading

class Later(Now):
    pass

def shown(work):
    try:
        return repr(work())
    except (AttributeError, TypeError, ValueError) as error:
        return type(error).__name__

held, site = "".join(["a", "b"]), load_site("gode")
for work in [
    lambda: Reading(1.5, 2.0), lambda: Reading(taken_s=2.0, value=held), lambda: Reading(1.0),
    lambda: Reading(1, 2, 3, 4), lambda: Reading(held, 2.0, value=held), lambda: Reading(held, 2.0, age=1),
    lambda: Command(held, "c", 1.0, "r", live=True), lambda: Reading(held, 2.0)._replace(value=None),
    lambda: Reading(held, 2.0)._replace(value=held, age=1), lambda: Reading(held, 2.0)._replace(held),
    lambda: Later(1.0, 7200.0)._replace(clock_set=False), lambda: Now(1.0, 7200.0).hour,
    lambda: pickle.loads(pickle.dumps(Reading(held, 2.0))), lambda: hash(Now(1.0, 2.0)) == hash((1, 2, 1)),
    lambda: site.site.id, lambda: site.battery.charge_limit_kw, lambda: site._folder.name,
    lambda: site.nothing,
]:
    print(shown(work))
gc.collect()
before = sys.getrefcount(held), sys.getrefcount(Reading), sys.getrefcount(Later)
for _ in range(100):
    Reading(held, 1.0)._replace(value=held), Later(held, 1.0), shown(lambda: Reading(held, 1.0, age=held))
print(before == (sys.getrefcount(held), sys.getrefcount(Reading), sys.getrefcount(Later)))
"""


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def printed(tree, program):
    command, env = [sys.executable, "-P", "-c", program], os.environ | {"PYTHONPATH": str(tree)}
    return subprocess.run(command, env=env, capture_output=True, text=True, check=True).stdout


def test_a_compiled_copy_behaves_as_python_does_and_a_broken_one_costs_only_time(tmp_path):
    copy = tmp_path / "copy"
    build(copy, SMALL, 2)
    with worker_pool(1, copy) as pool:
        assert pool.submit(find_spec, "controller.snapshot").result().origin.endswith(".so")
    assert str(copy) not in sys.path
    assert snapshot.__file__.endswith(".py")
    expected = printed(ROOT, RECORDS)
    assert printed(copy, RECORDS) == expected
    assert expected.count("Error") == 7

    cases = [case for case in search.list_cases("elc-hydro") if case.name == "day: the Pi dies"]
    outcomes = list(search.run_cases("elc-hydro", cases))
    with worker_pool(1, copy) as pool:
        assert [pool.submit(search.run_case, "elc-hydro", *cases).result()] == outcomes
    for module, fault in [("stress/judge.py", "Judge.look = None"), ("__init__.py", "raise ImportError")]:
        with (copy / "simulators" / module).open("a") as file:
            print(fault, file=file)
        assert list(search.run_cases("elc-hydro", cases, compiled=copy)) == outcomes


def rewritten(source):
    records = SimpleNamespace(new=lambda record, *values: tuple.__new__(record, values), speed_up=print)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "_mebrat_records", records)
        exec(for_mypyc(source), names := {})
    return names


ROUNDED = rewritten("def rounded(x):\n    return round(x), round(x, 1)")["rounded"]


@given(st.floats(allow_nan=False, allow_infinity=False) | st.integers(-99, 99).map(lambda n: n / 2))
@example(0.49999999999999994)
def test_the_rewritten_round_is_pythons(value):
    assert ROUNDED(value) == (round(value), round(value, 1))


def test_only_a_name_that_is_set_once_becomes_final():
    source = "A = 1\nB, C = 2, 3\nD = 4\nD += 1\nE, F = D, 0\nE, F = F, E\nlower = 5"
    names = rewritten(source)
    assert [names[name] for name in "ABCDEF"] == [1, 2, 3, 5, 0, 5]
    assert [name for name in names["__annotations__"] if name[0] != "_"] == ["A", "B", "C"]


def test_the_core_the_drivers_and_the_plant_are_compiled_and_the_service_is_not():
    modules = compiled_modules()
    assert {*SMALL, "controller/control/core.py", "simulators/plant/plant.py"} <= {*modules}
    assert not [name for name in modules if "(Section)" in (ROOT / name).read_text("utf-8")]
    assert not {"controller/service.py", "controller/devices/fleet.py"} & {*modules}


def test_a_changed_file_needs_a_new_copy(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "ROOT", tmp_path)
    monkeypatch.setattr(cache, "all_files", lambda: ["gode.toml"])
    folders = []
    for text in ("rated_kw = 1", "rated_kw = 2", "rated_kw = 1"):
        (tmp_path / "gode.toml").write_text(text)
        folders.append(cache.cached_folder())
    assert folders[0] == folders[2] != folders[1]


def test_a_copy_is_found_and_those_unused_for_a_week_are_removed():
    assert cache.compiled_copy(make=False) is None
    folder = cache.cached_folder()
    for name, days in [(folder.name, 30), ("recent", 6), ("old", 8)]:
        (folder.parent / name).mkdir(parents=True)
        os.utime(folder.parent / name, (time.time() - days * 86_400,) * 2)
    assert cache.compiled_copy(make=False) == folder
    assert {path.name for path in folder.parent.iterdir()} == {folder.name, "recent"}


def test_a_cache_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(CannotCompile, match=r"file: File exists\. Choose another XDG_CACHE_HOME"):
        build(tmp_path / "file" / "copy", SMALL, 1)


@pytest.mark.parametrize(
    ("options", "many", "tried"),
    [([], 700, False), ([], 1, True), (["--compiled"], 700, True), (["--no-compiled"], 1, False)],
)
def test_with_no_compiler_stress_names_it_and_goes_on(monkeypatch, tmp_path, options, many, tried):
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setattr(stress, "_CASES_WORTH_COMPILING", many)
    monkeypatch.setattr(search, "run_case", lambda _, case, seed: search.Outcome(case, [], 0.0, 0.0, []))
    done = CliRunner().invoke(stress.app, ["gode", "--sample", "1", "--out", str(tmp_path), *options])
    assert (done.exit_code, "1 case(s), 0 failure(s)" in done.stdout) == (0, True)
    assert ("apt install gcc python3-dev" in done.stderr) is tried
