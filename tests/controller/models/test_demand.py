from datetime import UTC, datetime

from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from controller.models import demand, expected
from controller.site import load_site, parse_site
from controller.site.resources import Growth

MENKO_TOLI = load_site("menko-toli")


def local_s(month, hour):
    return datetime(2025, month, 15, tzinfo=UTC).timestamp() + hour * 3600


def test_a_feeder_draws_its_motor_plus_its_share_of_the_rest():
    by_day, at_night = demand.typical_feeders_kw(MENKO_TOLI, 10.5), demand.typical_feeders_kw(MENKO_TOLI, 20)
    scale = 361.4 / 408.3
    assert (by_day["mill"], at_night["mill"], at_night["water-pump"]) == (12, 0, 1.5)
    assert by_day["clinic"] == approx(0.08 * (19.9 * scale - 12))
    assert at_night["clinic"] == approx(0.08 * 26.1 * scale)


@given(st.floats(12, 100), st.floats(0, 48))
def test_the_feeders_add_up_to_the_load(load_kw, hour):
    assert sum(demand.split_load_kw(MENKO_TOLI, load_kw, hour).values()) == approx(load_kw)


def test_a_survey_spreads_each_appliance_over_its_hours():
    lamps = {"name": "lamps", "count": 2, "power_w": 10, "daily_h": 2, "ownership": 0.5, "hours": [22.5, 2.5]}
    survey = {"homes": {"count": 100, "appliances": [lamps]}}
    site = parse_site({"version": 1, "site": {"id": "a"}, "demand": {"survey": survey}}, "test")
    assert demand.daily_profile_kw(site) == approx([0.5, 0.5, 0.25, *[0] * 19, 0.25, 0.5])


def test_irrigation_stops_from_june_to_october():
    pumped = [demand.deferrable_kwh_day(MENKO_TOLI, month) for month in range(1, 13)]
    assert pumped == [7.5] * 5 + [4.5] * 5 + [7.5] * 2


def test_growth_adds_the_new_households_that_connect():
    growth = Growth(population=1000, rate=0.1, household_size=5, penetration=0.5, household_kwh_day=2)
    assert demand.grown_kwh_day(100, growth, years=2) == approx(100 + 0.5 * 42 * 2)


def test_expected_pv_adds_up_to_the_published_year():
    hours = [local_s(month, hour + 0.5) for month in range(1, 13) for hour in range(24)]
    assert sum(expected.expected_pv_kw(MENKO_TOLI, hour) for hour in hours) * 365 / 12 == approx(
        15_172, rel=0.03
    )
    assert all(
        expected.expected_pv_kw(MENKO_TOLI, h) <= expected.clear_sky_pv_kw(MENKO_TOLI, h) for h in hours
    )
    assert expected.clear_sky_pv_kw(MENKO_TOLI, local_s(3, 5)) == 0


def test_expected_wind_and_hydro():
    gode, goda_warke = load_site("gode", {"site": {"altitude_m": 0}}), load_site("goda-warke")
    assert expected.expected_wind_kw(gode, local_s(1, 0)) == approx(3.535 * 0.3005, rel=0.005)
    by_month = [expected.expected_hydro_kw(goda_warke, local_s(month, 0)) for month in (1, 3, 7)]
    assert by_month == approx([0, 0.752 * 9.81 * 0.2156 * 50, 338])
    assert expected.expected_hydro_kw(gode, 0) == expected.expected_wind_kw(goda_warke, 0) == 0
