"""The scenarios of the layouts and of single faults."""

import pytest

from simulators.scenario.definition import bundled_scenarios
from simulators.scenario.judge import judge
from tests.simulators.steps import loaded, run

NAMES = [name for name, path in bundled_scenarios().items() if path.parent.name in ("layouts", "faults")]


def failures(name, control=True):
    columns = run(name, control).columns
    verdicts = [judge(limit, columns) for limit in loaded(name)[0].definition.limits]
    return [(verdict.says, verdict.measured) for verdict in verdicts if not verdict.passed]


@pytest.mark.parametrize("name", NAMES)
def test_it_passes(name):
    assert failures(name) == []


@pytest.mark.parametrize(
    "name",
    ["elc-mill-too-large", "gate-pi-dies", "dc-surplus", "input-turbine-trip", "changeover-turbine-trip"],
)
def test_it_fails_with_no_controller(name):
    assert failures(name, control=False)
