from math import inf, isfinite, nan

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.control.lookahead.forecast.outlook import Outlook
from controller.site import load_site
from tests.controller.control.bench_top import village
from tests.el_espino import day_ahead_errors_kw
from tests.simulators.days import local_s

FIRST = int(local_s(month=2, day=3) // 3600)
"""A midnight."""


def feed(outlook, series, first_hour, hours_kw):
    """A sample every quarter of an hour, and one more to close the last hour."""
    scores = []
    for quarter in range(4 * len(hours_kw) + 1):
        power_kw = hours_kw[quarter // 4] if quarter < 4 * len(hours_kw) else None
        scores += outlook.observe(3600.0 * first_hour + 900 * quarter, {series: power_kw})
    return scores


def two_days_kw(outlook, series, first_hour):
    return [outlook.expect_kw(series, hour) for hour in range(first_hour, first_hour + 48)]


def test_the_first_day_comes_from_the_site_file():
    outlook = Outlook(load_site("goda-warke"))
    assert [outlook.expect_kw("load", FIRST + hour) for hour in (3, 9, 33)] == [5.97, 90.872, 90.872]
    # 150 kW, derated to 90 %, under 5 to 7 kWh/m² a day.
    assert 135 * 4.5 < sum(two_days_kw(outlook, "pv", FIRST)) / 2 < 135 * 7
    assert outlook.expect_kw("pv", FIRST + 23) == 0
    assert outlook.expect_kw("hydro", FIRST) == pytest.approx(9.81 * 0.1237 * 50 * 0.752, rel=0.01)
    assert outlook.expect_kw("wind", FIRST) == 0


def test_a_day_unlike_the_site_file_is_learned_in_a_week():
    outlook, day_kw = Outlook(village()), [10.0] * 18 + [70.0] * 4 + [10.0] * 2
    feed(outlook, "load", FIRST, day_kw * 7)
    assert two_days_kw(outlook, "load", FIRST + 7 * 24) == pytest.approx(day_kw * 2, abs=1.5)


@pytest.mark.parametrize(("name", "series"), [("gode", "wind"), ("gode", "pv"), ("menko-toli", "hydro")])
def test_a_source_that_gives_half_of_its_figure_is_learned(name, series):
    outlook = Outlook(load_site(name))
    halves_kw = [outlook.expect_kw(series, FIRST + hour) / 2 for hour in range(12 * 24)]
    feed(outlook, series, FIRST, halves_kw[:-48])
    learned_kwh = sum(two_days_kw(outlook, series, FIRST + 10 * 24))
    assert learned_kwh == pytest.approx(sum(halves_kw[-48:]), rel=0.07)
    assert learned_kwh > 0


def test_a_dull_morning_lowers_the_afternoon_more_than_tomorrow():
    outlook = Outlook(village())
    usual_kw = two_days_kw(outlook, "pv", FIRST)
    feed(outlook, "pv", FIRST, [0.3 * kw for kw in usual_kw[:12]])
    today, tomorrow = (outlook.expect_kw("pv", FIRST + hour) / usual_kw[hour] for hour in (14, 38))
    assert today < 0.6 < 0.8 < tomorrow < 1


def test_the_error_is_that_of_the_forecast_made_a_day_before():
    outlook = Outlook(village())
    scores = feed(outlook, "load", FIRST, [40.0] * 24 + [50.0, 20.0])
    assert {score.forecast_kw for score in scores[:24]} == {None}
    assert [score[2:] for score in scores[24:]] == [(50, 40, 10), (20, 40, 15)]


@pytest.mark.parametrize("missing", [None, nan, inf])
def test_a_gap_is_not_learned_as_zero(missing):
    outlook = Outlook(village())
    scores = feed(outlook, "load", FIRST, [40.0] * 24 + [missing] * 72)
    assert len(scores) == 24
    assert two_days_kw(outlook, "load", FIRST + 96) == pytest.approx([40] * 48)


def test_an_hour_is_weighed_by_time_and_needs_half_of_its_readings():
    outlook = Outlook(village())
    samples = [(0, 10), (600, 70), (1500, 70), (2400, None), (3600, 99), (4500, None), (7200, None)]
    scores = [s for at_s, kw in samples for s in outlook.observe(3600.0 * FIRST + at_s, {"load": kw})]
    assert [(score.hour, score.actual_kw) for score in scores] == [(FIRST, (10 * 600 + 70 * 1800) / 2400)]


def test_the_record_rebuilds_the_same_forecasts_and_errors():
    first, second = Outlook(village()), Outlook(village())
    hours_kw = [None if 30 < hour < 45 else 20.0 + hour * 7 % 31 for hour in range(80)]
    for score in feed(first, "load", FIRST, hours_kw):
        second.recall(score.series, score.hour, score.actual_kw)
    assert two_days_kw(second, "load", FIRST + 80) == two_days_kw(first, "load", FIRST + 80)
    assert feed(second, "load", FIRST + 80, [33.0]) == feed(first, "load", FIRST + 80, [33.0])


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(st.sampled_from([5, 900, 900, 900, -4000, 1e5, -1e6]), st.none() | st.floats(-1e4, 1e4)),
        max_size=60,
    )
)
def test_no_readings_and_no_clock_give_an_impossible_forecast(samples):
    outlook, at_s = Outlook(village()), 3600.0 * FIRST
    for step_s, power_kw in samples:
        at_s += step_s
        outlook.observe(at_s, {"load": power_kw, "pv": power_kw})
    hour = int(at_s // 3600) + 1
    assert all(isfinite(kw) and kw >= 0 for kw in two_days_kw(outlook, "load", hour))
    assert all(0 <= kw <= 100 for kw in two_days_kw(outlook, "pv", hour))


def test_el_espinos_day_ahead_forecast_beats_same_as_yesterday_by_a_tenth(reference_data):
    forecast_kw, yesterday_kw = day_ahead_errors_kw(reference_data)
    assert forecast_kw <= 0.9 * yesterday_kw
