"""The scenarios of the layouts and of single faults."""

from math import inf

import pytest

from simulators.scenario.definition import bundled_scenarios
from simulators.scenario.judge import judge
from tests.simulators.steps import loaded, run
from tests.support import full_length

NAMES = [name for name, path in bundled_scenarios().items() if path.parent.name in ("layouts", "faults")]
LONG = ("gate-falling-river", "mill-left-on")
SHORT_S = 900


def failures(name, control=True, most_s=inf):
    """A run that is cut short is judged by the limits that have begun by then."""
    definition = loaded(name)[0].definition
    columns = run(name, control, duration_s=min(definition.duration_s, most_s)).columns
    verdicts = [judge(limit, columns) for limit in definition.limits if limit.from_s < most_s]
    return [(verdict.says, verdict.measured) for verdict in verdicts if not verdict.passed]


@pytest.mark.parametrize("name", [full_length(name) if name in LONG else name for name in NAMES])
def test_it_passes(name):
    assert failures(name) == []


@pytest.mark.parametrize("name", LONG)
def test_the_start_of_a_long_one_passes(name):
    assert failures(name, most_s=SHORT_S) == []


@pytest.mark.parametrize(
    "name",
    ["elc-mill-too-large", "gate-pi-dies", "dc-surplus", "input-turbine-trip", "changeover-turbine-trip"],
)
def test_it_fails_with_no_controller(name):
    assert failures(name, control=False)
