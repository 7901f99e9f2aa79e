"""Which files the copy holds, and which of them are compiled."""

from pathlib import Path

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


def compiled_modules() -> list[str]:
    paths = (path.relative_to(ROOT) for pattern in _COMPILED for path in ROOT.glob(pattern))
    return sorted(str(path) for path in paths if not any(map(path.match, _LEFT_PLAIN)))


def all_files() -> list[Path]:
    paths = (path for package in _PACKAGES for path in (ROOT / package).rglob("*") if path.is_file())
    return sorted(path.relative_to(ROOT) for path in paths if "__pycache__" not in path.parts)
