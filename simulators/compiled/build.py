"""Making the compiled copy with mypyc and a C compiler."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.errors import MebratError
from simulators.compiled.files import ROOT, all_files
from simulators.compiled.rewrite import SECTIONS_FOOTER, for_mypyc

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


class CannotCompile(MebratError):
    """Plain Python gives the same results, so this never needs to stop a run."""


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
    bundles = {f"build/bundle{n}.c": generated[n::_BUNDLES] for n in range(min(_BUNDLES, len(generated)))}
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
            for path in all_files():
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
