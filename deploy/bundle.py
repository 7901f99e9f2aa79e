"""Pack Mebrat and its pinned dependencies into one file, for a site with no internet.

Run it with any Python that has pip, on any machine: `python3 deploy/bundle.py mebrat.tar.gz`.
It fails if a dependency has no wheel for the target, so it is also the check that they all do.
"""

import argparse
import hashlib
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from pip._vendor.packaging.markers import Marker

PROJECT = Path(__file__).resolve().parents[1]
OLDEST_GLIBC_MINOR, BOOKWORM_GLIBC_MINOR = 17, 36
DEBIAN_PYTHONS = ("3.11", "3.13")


def requirements_for(pinned: str, python: str, machine: str) -> list[str]:
    """The lines that apply to the target. pip would judge their markers by the Python that runs it."""
    target = {
        "python_version": python,
        "python_full_version": f"{python}.0",
        "platform_machine": machine,
        "platform_system": "Linux",
        "sys_platform": "linux",
        "os_name": "posix",
    }
    lines = []
    for line in pinned.replace("\\\n", " ").splitlines():
        requirement, separator, hashes = line.partition("#")[0].partition("--hash")
        name, _, marker = requirement.partition(";")
        if name.strip() and (not marker or Marker(marker.strip()).evaluate(target)):
            lines.append(" ".join(f"{name} {separator}{hashes}".split()))
    return lines


def pip(*arguments: str | Path) -> None:
    command = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", *map(str, arguments)]
    if subprocess.run(command, check=False).returncode:
        sys.exit("bundle.py: pip failed, as told above. No bundle was made.")


def download_dependencies(pins: str, wheels: Path, python: str, machine: str, scratch: Path) -> None:
    wanted = scratch / f"python-{python}.txt"
    lines = requirements_for((PROJECT / "requirements" / pins).read_text(), python, machine)
    wanted.write_text("\n".join(lines))
    minors = range(OLDEST_GLIBC_MINOR, BOOKWORM_GLIBC_MINOR + 1)
    platforms = [f"manylinux2014_{machine}", *(f"manylinux_2_{minor}_{machine}" for minor in minors)]
    pip(
        *("download", "--no-deps", "--require-hashes", "--only-binary", ":all:", "--python-version", python),
        *(f"--platform={platform}" for platform in platforms),
        *("--dest", wheels, "--requirement", wanted),
    )
    print(f"Python {python} on {machine}: all {len(lines)} dependencies have a wheel.")


def write_checksums(folder: Path) -> None:
    lines = [
        f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.relative_to(folder).as_posix()}\n"
        for path in sorted(folder.rglob("*"))
        if path.is_file()
    ]
    (folder / "SHA256SUMS").write_text("".join(lines), newline="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="the .tar.gz file to write")
    parser.add_argument("--machine", choices=("aarch64", "x86_64"), default="aarch64")
    parser.add_argument("--python", action="append", help=f"default: {' and '.join(DEBIAN_PYTHONS)}")
    parser.add_argument("--planner", action="store_true", help="add the planner's dependencies too")
    options = parser.parse_args()
    pins = "planner.txt" if options.planner else "runtime.txt"
    if not options.output.parent.is_dir() or options.output.is_dir():
        parser.error(f"{options.output} must name a file in a folder that exists")

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "mebrat")
        wheels = folder / "wheels"
        for name in ("deploy", "dashboards", "docs", "requirements"):
            shutil.copytree(
                PROJECT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__", ".env")
            )
        shutil.copy(PROJECT / "LICENSE", folder)
        # The installer takes whatever this file lists.
        shutil.copy(PROJECT / "requirements" / pins, folder / "requirements" / "runtime.txt")
        for python in options.python or DEBIAN_PYTHONS:
            download_dependencies(pins, wheels, python, options.machine, Path(scratch))
        pip("download", "--no-deps", "--only-binary", ":all:", "--dest", wheels, "pip")
        pip("wheel", "--no-deps", "--wheel-dir", wheels, PROJECT)
        write_checksums(folder)
        with tarfile.open(options.output, "w:gz", compresslevel=1) as archive:
            archive.add(folder, "mebrat")
    print(f"Wrote {options.output} ({options.output.stat().st_size / 1e6:.0f} MB).")
    print(f"On the site's machine: tar xf {options.output.name} && sudo mebrat/deploy/install.sh")


if __name__ == "__main__":
    main()
