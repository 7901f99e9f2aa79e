"""Sums that depend on the layout, against figures worked by hand."""

import pytest

from controller.control.sensing.observation import Observation
from controller.telemetry.accountant import Accountant
from tests.controller.operator.harness import healthy_cycle, village


def test_of_two_unequal_gensets_the_one_that_runs_burns_by_its_own_curve_and_counts_its_own_hours():
    curve = {"rated_kw": 10, "idle_fuel_l_per_h_kw": 0.08, "fuel_l_per_kwh": 0.25}
    site = village("changeover", gensets={"small": curve})
    accountant, idle = Accountant(site), Observation(genset_running=False, genset_kw=0.0)
    for at_s in range(-10, 3601, 10):
        small = Observation(genset_running=True, genset_kw=6.0) if at_s > 0 else idle
        accountant.count(healthy_cycle(site, at_s, machines={"small": small, "large": idle}))
    tally = accountant.take()
    assert tally["fuel_l"] == pytest.approx(0.08 * 10 + 0.25 * 6)
    assert (tally["genset_starts"], tally["run_s:small"], "run_s:large" in tally) == (1, 3600, False)
