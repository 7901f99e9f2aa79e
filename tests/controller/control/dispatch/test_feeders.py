from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.controller.control.bench_top import BenchTop, feeder, village

ALL = {"clinic", "school", "east", "west", "shops"}


def bench(hour=12, month=6, **changes):
    return BenchTop(village(genset=None, **changes), hour, month)


def pump(**settings):
    return {"pump": feeder(6, 5, deferrable={"power_kw": 5, "daily_kwh": 10, "hours": (8, 16), **settings})}


def test_the_reserve_is_kept_for_the_clinic():
    top = bench().run(60, soc_pct=31)
    assert top.on == ALL
    assert top.run(60, soc_pct=30).on == {"clinic"}
    assert top.run(600, soc_pct=21).on == {"clinic"}


def test_even_the_clinic_goes_before_the_battery_is_ruined_and_is_first_back():
    top = bench().run(60, soc_pct=20)
    assert top.on == set()
    assert top.run(300, soc_pct=22).on == {"clinic"}


def test_at_the_reserve_feeders_get_what_the_sun_gives():
    on = bench().run(60, soc_pct=30, pv_kw=23).on
    assert on in ({"clinic", "school", "east"}, {"clinic", "school", "west"})


def test_overload_sheds_only_what_it_must():
    assert bench(inverter={"rated_kw": 35}).run(10).on == ALL - {"shops"}


def test_feeders_return_by_priority_one_at_a_time_and_only_with_a_margin():
    top = bench().run(60, soc_pct=30).run(600, soc_pct=34)
    assert top.on == {"clinic"}
    top.switchings.clear()
    top.run(60, soc_pct=35)
    assert [name for _, name, _ in top.switchings] == ["school", "east", "west", "shops"]
    assert all(later[0] - earlier[0] >= 10 for earlier, later in pairwise(top.switchings))


def test_equals_take_turns():
    top = bench().run(60, soc_pct=30, pv_kw=23)
    seconds_on = {"east": 0, "west": 0}
    for _ in range(4 * 360):
        for name in top.run(10, step_s=5).on & seconds_on.keys():
            seconds_on[name] += 10
    assert seconds_on["east"] == pytest.approx(2 * 3600, rel=0.06)
    assert seconds_on["west"] == pytest.approx(2 * 3600, rel=0.06)


def test_flickering_sun_does_not_make_a_feeder_chatter():
    top = bench()
    for _ in range(90):
        top.run(20, soc_pct=30, pv_kw=35).run(20, pv_kw=60)
    returns_s = [at_s for at_s, name, on in top.switchings if name == "shops" and on]
    # Off for 120, 240, 480, 960 s and then 1800 s.
    assert len(returns_s) == 4


def test_a_pump_takes_only_what_would_be_dumped():
    top = bench(hour=9, feeders=pump())
    assert "pump" not in top.run(120, soc_pct=60, pv_kw=80).on, "the battery can still take it"
    assert "pump" in top.run(60, soc_pct=100).on
    assert "pump" not in top.run(400, pv_kw=20).on


@pytest.mark.parametrize(("store_kwh", "hours"), [(0, 2), (5, 3)])
def test_a_pump_stops_once_its_need_and_its_tank_are_filled(store_kwh, hours):
    top = bench(hour=6, feeders=pump(store_kwh=store_kwh)).run(12 * 3600, step_s=30, soc_pct=100, pv_kw=80)
    (start_s, _, _), (stop_s, _, _) = top.switchings
    assert (start_s, stop_s) == pytest.approx((2 * 3600, (2 + hours) * 3600), abs=90)


def test_without_surplus_a_pump_runs_at_the_end_of_its_window():
    top = bench(hour=6, feeders=pump()).run(12 * 3600, step_s=30)
    (start_s, _, _), (stop_s, _, _) = top.switchings
    assert stop_s - start_s == pytest.approx(2 * 3600, abs=60)
    assert 9.5 * 3600 < stop_s <= 10 * 3600


def test_a_pump_rests_out_of_season():
    top = bench(month=7, feeders=pump(months=(1, 2))).run(3600, step_s=30, soc_pct=100, pv_kw=80)
    assert top.switchings == []


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.floats(15, 100), st.floats(0, 70), st.integers(1, 40)), min_size=1, max_size=12),
    st.sampled_from([1, 5, 300]),
    st.sampled_from([25, 60]),
)
def test_priority_holds_whatever_the_sun_and_battery_do(spells, step_s, inverter_kw):
    top = bench(feeders=pump(), inverter={"rated_kw": inverter_kw}, control={"shedding": {"turn_s": 60}})
    priority = {name: feeder.priority for name, feeder in top.site.feeders.items()}
    for soc_pct, pv_kw, steps in spells:
        for _ in range(steps):
            on = top.run(step_s, step_s, soc_pct=soc_pct, pv_kw=pv_kw).on
            assert max(map(priority.get, on), default=0) <= min(map(priority.get, ALL - on), default=9)


def test_a_turn_is_handed_over_even_while_the_battery_helps_to_carry_it():
    top = bench().run(60, soc_pct=30, pv_kw=23)
    (first,) = top.on & {"east", "west"}
    assert top.run(1900, step_s=5, soc_pct=33, pv_kw=15).on & {"east", "west"} == {"east", "west"} - {first}
