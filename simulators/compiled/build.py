"""Making the compiled copy with mypyc and a C compiler, and keeping it in the user's cache."""

import hashlib
import json
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.errors import MebratError
from simulators.compiled.rewrite import SECTIONS_FOOTER, for_mypyc

ROOT = Path(__file__).parents[2]
_PACKAGES = ("controller", "simulators", "planner")
_COMPILED = (
    "controller/control/**/*.py",
    "controller/devices/drivers/*.py",
    "controller/devices/guard.py",
    "controller/devices/other_writer.py",
    "controller/devices/permits.py",
    "controller/devices/profiles/codec.py",
    "controller/devices/profiles/formulas.py",
    "controller/models/battery.py",
    "controller/models/cell_voltage.py",
    "controller/models/dispatch_rules.py",
    "controller/models/inverter.py",
    "controller/site/sources.py",
    "controller/snapshot.py",
    "simulators/devices/*.py",
    "simulators/link.py",
    "simulators/plant/**/*.py",
    "simulators/rig.py",
    "simulators/scenario/trace.py",
    "simulators/stress/judge.py",
    "simulators/stress/truth.py",
)
_LEFT_PLAIN = (
    "__init__.py",
    # mypyc cannot compile pydantic's models, or protocols that are checked at run time.
    "plant/setup.py",
    "devices/protocol.py",
    # These take little of a run's time, and much of the compiler's. A class stays with its subclasses.
    "lookahead/*.py",
    "lookahead/*/*.py",
    "control/saved.py",
    "crosscheck/blame.py",
    "devices/battery_twins.py",
    "devices/twins.py",
    "drivers/pi18.py",
    "drivers/pi30.py",
    "drivers/queries.py",
    "drivers/selection.py",
    "drivers/setup.py",
    "drivers/survey.py",
    "drivers/text_fields.py",
    "drivers/vedirect.py",
    "plant/disturbances.py",
    "plant/miswiring.py",
    "plant/steady.py",
)
_GENERATE = """
import json, sys
from mypyc.build import mypycify
options = ["--config-file=mypy.ini", "--follow-imports=silent", "--ignore-missing-imports"]
found = mypycify([*options, *sys.argv[1:]], multi_file=True, group_name="_mebrat")
json.dump([[each.name, each.sources, each.include_dirs] for each in found], open("build/parts.json", "w"))
"""
_MYPY_INI = """
[mypy]
[mypy-numba.*,pandas.*,pvlib.*,scipy.*]
follow_imports = skip
follow_imports_for_stubs = true
"""
# With a fused multiply-add, the last digit of a result would differ from Python's.
_FLAGS = ("-fPIC", "-w", "-O2", "-DNDEBUG", "-fwrapv", "-fvisibility=hidden", "-ffp-contract=off", "-fno-plt")
_PRELUDE = """
#include <Python.h>
static inline double as_double(PyObject *o) {
    return PyFloat_CheckExact(o) ? PyFloat_AS_DOUBLE(o) : PyFloat_AsDouble(o);
}
#define PyFloat_AsDouble as_double
"""
_BUNDLES = 16
_UNUSED_FOR_S = 7 * 86_400


class CannotCompile(MebratError):
    """Plain Python gives the same results, so this never needs to stop a run."""


def compiled_modules() -> list[str]:
    paths = (path.relative_to(ROOT) for pattern in _COMPILED for path in ROOT.glob(pattern))
    return sorted(str(path) for path in paths if not any(map(path.match, _LEFT_PLAIN)))


def _files() -> list[Path]:
    paths = (path for package in _PACKAGES for path in (ROOT / package).rglob("*") if path.is_file())
    return sorted(path.relative_to(ROOT) for path in paths if "__pycache__" not in path.parts)


def cached_folder() -> Path:
    """Where the copy of exactly these files is, or would be. After any change, it is another folder."""
    digest = hashlib.sha256(f"{sys.version} {sysconfig.get_config_var('EXT_SUFFIX')}".encode())
    for path in _files():
        digest.update(f"\0{path}\0".encode() + (ROOT / path).read_bytes())
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache.absolute() / "mebrat" / "compiled" / digest.hexdigest()[:16]


def _compiler() -> list[str]:
    command, include = shlex.split(os.environ.get("CC") or "cc"), sysconfig.get_path("include")
    if not (find_spec("mypyc") and find_spec("setuptools")):
        raise CannotCompile("mypyc or setuptools is missing. Install both with: scripts/setup compiled")
    if not (shutil.which(command[0]) and Path(include, "Python.h").exists()):
        raise CannotCompile("there is no C compiler or no Python.h. On Debian: apt install gcc python3-dev")
    return [*command, *_FLAGS, f"-I{include}"]


def _run(command: Sequence[str], folder: Path) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        lines = [line for line in (done.stdout + done.stderr).splitlines() if ": warning: " not in line]
        raise CannotCompile("\n".join([f"{Path(command[0]).name} failed:", *lines[-20:]]))


def _compile(work: Path, modules: Sequence[str], compiler: list[str], jobs: int) -> None:
    (work / "mypy.ini").write_text(_MYPY_INI)
    _run([sys.executable, "-P", "-c", _GENERATE, *modules], work)
    (library, sources, includes), *small = json.loads((work / "build/parts.json").read_text())
    small.append(["_mebrat_records", ["simulators/compiled/records.c"], []])
    compiler = [*compiler, *(f"-I{folder}" for folder in includes)]

    def link(name: str, parts: Sequence[str]) -> None:
        target = name.replace(".", "/") + sysconfig.get_config_var("EXT_SUFFIX")
        _run([*compiler, "-shared", *parts, "-o", target], work)

    # setuptools would compile the files one after the other, and read the large headers for each.
    generated = [name for name in sources if Path(name).name.startswith("__native_")]
    bundles = {f"build/bundle{n}.c": generated[n::_BUNDLES] for n in range(_BUNDLES)}
    for bundle, names in bundles.items():
        (work / bundle).write_text(_PRELUDE + "".join(f'#include "{Path(name).name}"\n' for name in names))
    sources = [*bundles, *(name for name in sources if name not in generated)]
    with ThreadPoolExecutor(jobs) as threads:
        list(threads.map(lambda name: _run([*compiler, "-c", name, "-o", f"{name}.o"], work), sources))
        list(threads.map(lambda each: link(each[0], each[1]), small))
    link(library, [f"{name}.o" for name in sources])
    for name in ("build", ".mypy_cache"):
        shutil.rmtree(work / name, ignore_errors=True)


def build(folder: Path, modules: Sequence[str], jobs: int) -> None:
    """Copy the packages to `folder`, with these modules compiled. The folder appears whole or not at all."""
    compiler = _compiler()
    print("Compiling a faster copy of the simulator. This takes a few minutes, once.", file=sys.stderr)
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=folder.parent) as temporary:
            work = Path(temporary, "copy")
            for path in _files():
                (work / path).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(ROOT / path, work / path)
            for name in modules:
                (work / name).write_text(for_mypyc((ROOT / name).read_text("utf-8")), "utf-8")
            with (work / "controller/site/base.py").open("a") as sections:
                sections.write(SECTIONS_FOOTER)
            _compile(work, modules, compiler, jobs)
            if not folder.exists():  # Another run may have made it meanwhile.
                work.rename(folder)
    except OSError as error:
        raise CannotCompile(f"{folder.parent}: {error.strerror}. Choose another XDG_CACHE_HOME") from None


def compiled_copy(make: bool = True, jobs: int | None = None) -> Path | None:
    """The folder to put first on `sys.path`, or None. What it does, and why it cannot, goes to stderr."""
    folder = cached_folder()
    if not folder.is_dir():
        if not make:
            return None
        try:
            build(folder, compiled_modules(), jobs or os.cpu_count() or 1)
        except CannotCompile as error:
            print(f"Cannot compile: {error}\nThe run goes on, at half the speed.", file=sys.stderr)
            return None
    with suppress(OSError):
        os.utime(folder)
        for other in folder.parent.iterdir():
            if time.time() - other.stat().st_mtime > _UNUSED_FOR_S:
                shutil.rmtree(other)
    return folder
