"""Every public Python name of each release still exists, and takes the calls that it took."""

from pathlib import Path

import pytest

from controller.models import fuel
from tests.compat.python_names import breach

RELEASES = sorted(Path(__file__).parent.glob("*/python-names.txt"))


@pytest.mark.parametrize("names", RELEASES, ids=lambda path: path.parent.name)
def test_every_released_name_still_works(names):
    lines = names.read_text().splitlines()
    assert len(lines) > 3000
    assert {line: why for line in lines if (why := breach(line))} == {}


@pytest.mark.parametrize(
    ("replacement", "broken"),
    [
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a, b=1, added=0, *, c=2: 0, False),
        (lambda a, renamed=1, *, c=2: 0, True),
        (lambda b, a=1, *, c=2: 0, True),
        (lambda a, b, *, c=2: 0, True),
        (lambda a, b=1: 0, True),
        (lambda a, b=1, *, c=2, required: 0, True),
    ],
)
def test_a_changed_argument_is_caught(monkeypatch, replacement, broken):
    monkeypatch.setattr(fuel, "example", replacement, raising=False)
    assert bool(breach("controller.models.fuel:example(a, b=, *, c=)")) is broken


def test_a_removed_name_is_caught(monkeypatch):
    line = next(line for line in RELEASES[0].read_text().splitlines() if ".models.fuel:f" in line)
    assert breach(line) is None
    monkeypatch.delattr(fuel, line.partition(":")[2].partition("(")[0])
    assert breach(line) == "it is gone"
    assert breach("controller.models.no_such_module:") == "the module is gone"
    assert breach("controller.snapshot:Reading.no_such_field") == "it is gone"
