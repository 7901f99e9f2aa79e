"""Record a release for these tests: `python -m tests.compat.record CHECKOUT tests/compat/COMMIT`.

CHECKOUT is the release's source tree. Record each release once, and never edit what was recorded.
"""

import json
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

BUNDLED = {
    "sites": "simulators/sites",
    "scenarios": "simulators/scenarios",
    "profiles": "controller/devices/profiles",
}


def unpack(release, folder):
    with zipfile.ZipFile(release / "stored.zip") as archive:
        archive.extractall(folder)
    return folder


def record(checkout, release, scratch):
    # The checkout supplies Mebrat, and this folder supplies the recorders.
    sys.modules[__package__].__path__ = [str(Path(__file__).parent)]
    sys.path.insert(0, str(checkout))
    from tests.compat import interfaces, python_names, stored

    assert Path(sys.modules["controller"].__file__).is_relative_to(checkout)
    files = scratch / "files"
    for kind, place in BUNDLED.items():
        shutil.copytree(checkout / place, files / kind, ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    interfaces.printed("init", files / "sites/from-init.toml")
    interfaces.telemetry(files / "sites/goda-warke.toml", files / "state")
    shutil.make_archive(release / "stored", "zip", files)
    readings = stored.readings(unpack(release, scratch / "read"))
    with zipfile.ZipFile(release / "stored.zip", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("readings.json", json.dumps(readings, indent=1))
    names = interfaces.everything(unpack(release, scratch / "run"))
    (release / "interfaces.txt").write_text("\n".join(sorted(names)) + "\n")
    (release / "python-names.txt").write_text("\n".join(python_names.record(checkout)) + "\n")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    checkout, release = (Path(name).resolve() for name in sys.argv[1:])
    release.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        record(checkout, release, Path(scratch))
