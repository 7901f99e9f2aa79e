"""PV that gives too little, told apart from cloud and from a full battery."""

import pytest

from controller.operator.alarms.watch import Watch
from planner.resources.year import build_year
from tests.controller.operator.harness import bundled
from tests.controller.operator.sunshine import Sunshine

FIRST_OF_JULY = 181


@pytest.fixture(scope="module")
def year():
    return build_year(bundled(), seed=1)


def test_three_weeks_of_the_rains_raise_nothing(year):
    assert Sunshine(bundled(), year, FIRST_OF_JULY).advance(21).raised == []


def test_dirty_panels_are_told_within_ten_days_and_washing_ends_it(year):
    sun = Sunshine(bundled(), year).advance(10, clean_share=0.6)
    assert [key for _, key in sun.raised] == ["pv-low"]
    assert not sun.advance(2).watch.board.alarms


def test_an_open_breaker_is_told_the_same_day(year):
    assert Sunshine(bundled(), year).advance(1, clean_share=0).raised == [(0, "pv-low")]


def test_panels_held_back_by_a_full_battery_are_not_dirty(year):
    assert Sunshine(bundled(), year).advance(9, clean_share=0.3, status={"soc_pct": 99}).raised == []


def test_one_shaded_array_is_named(year):
    sun = Sunshine(bundled(), year).advance(3).advance(3, shares={"mppt-2": 0.5})
    assert [key for _, key in sun.raised] == ["pv-device-low:mppt-2"]
    assert "50 %" in sun.watch.board.active[0].text


def test_arrays_of_unequal_size_are_no_alarm(year):
    assert Sunshine(bundled(), year).advance(8, shares={"mppt-1": 1.5, "mppt-2": 0.5}).raised == []


def test_the_count_of_poor_hours_outlives_a_restart_each_night(year):
    sun = Sunshine(bundled(), year)
    for _ in range(10):
        sun.advance(1, clean_share=0.6)
        sun.watch = Watch(bundled(), sun.watch.memory)
    assert [key for _, key in sun.raised] == ["pv-low"]
