"""From a site and its present state to a plan, and from the plan to dispatch."""

from math import nan

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.control.dispatch.energy import dispatch, initial_dispatch
from controller.control.lookahead.cushion import with_cushion
from controller.control.lookahead.model import solve
from controller.control.lookahead.prices import site_prices
from controller.control.lookahead.scheduler import PlanScheduler
from controller.control.plan import Plan, PlanStep
from controller.control.sensing.observation import Observation
from controller.errors import MebratError
from controller.snapshot import Now
from tests.controller.control.bench_top import feeder, village
from tests.simulators.days import local_s

AHEAD = {"strategy": "look-ahead"}
QUIET = {**AHEAD, "genset": {"quiet_hours": [22, 5]}}


class Moment:
    """The 40 kW village at one instant, with every feeder on unless the readings say otherwise."""

    def __init__(self, site=None, hour=18.0, **readings):
        self.site = site or village(control=AHEAD)
        self.now = Now(10_000.0, local_s(6, hour))
        self.seen = Observation(
            energised=True,
            load_kw=40,
            pv_kw=0,
            soc_pct=60,
            genset_running=False,
            feeders_closed=dict.fromkeys(self.site.feeders, True),
            controls=frozenset({"genset.run"}),
        )._replace(**readings)
        self.state = initial_dispatch(self.site, self.now)
        self.state = dispatch(self.site, self.state, self.seen, self.now)
        self.scheduler = PlanScheduler(self.site)
        self.scheduler.observe(self.state, self.seen, self.now)

    def later(self, duration_s):
        return Now(self.now.monotonic_s + duration_s, self.now.local_s + duration_s)

    def ask(self):
        return self.scheduler.ask(self.state, self.seen, self.now)

    def plan(self):
        question = self.ask()
        return self.scheduler.answer(question, solve(question.problem))

    def follow(self, duration_s=300, genset_kw=0.0, off=()):
        step = PlanStep(genset_kw, 60, frozenset(off), frozenset(), 40, 0)
        plan = Plan(self.now.monotonic_s, self.now.local_s, 900, (step,) * 96)
        return dispatch(self.site, self.state, self.seen, self.later(duration_s), plan)

    def learned_kw(self):
        scores = [
            self.scheduler.observe(self.state, self.seen, self.later(900 * step)) for step in (1, 2, 3, 4)
        ]
        return {score.series: score.actual_kw for score in scores[-1]}


def test_it_learns_demand_and_available_power_not_what_was_left_of_them():
    closed = {"clinic": True, "school": True, "east": True, "west": False, "shops": False}
    moment = Moment(hour=12, load_kw=30, feeders_closed=closed, pv_kw=30, pv_available_kw=80, pv_limited=True)
    # The closed feeders have half of the shares.
    assert moment.learned_kw() == pytest.approx({"load": 60, "pv": 80})


def test_a_pump_is_no_part_of_the_demand_that_it_learns():
    site = village(feeders={"pump": feeder(6, 5, deferrable={"power_kw": 5, "daily_kwh": 10})})
    assert Moment(site, load_kw=45).learned_kw()["load"] == pytest.approx(40)


def test_a_dead_bus_or_curtailed_pv_of_unknown_potential_is_a_gap():
    assert Moment(hour=12, energised=False, load_kw=0).learned_kw() == {}
    assert "pv" not in Moment(hour=12, pv_kw=30, pv_limited=True).learned_kw()


def test_a_plan_covers_its_horizon_and_keeps_the_quiet_hours():
    plan = Moment(village(control=QUIET)).plan()
    assert 36 <= len(plan.steps) * plan.step_s / 3600 <= 37
    night = [plan.step_at(local_s(6, quarter / 4)) for quarter in range(22 * 4, 29 * 4)]
    assert not any(step.genset_kw for step in night)
    # 280 kWh are wanted in the night, and the battery has 140 above its reserve.
    assert plan.step_at(local_s(6, 21.9)).genset_kw == pytest.approx(50)
    assert {"shops"} <= set().union(*(step.feeders_off for step in night)) <= {"shops", "east", "west"}
    assert min(step.soc_pct for step in plan.steps) >= 30 - 1e-6


def test_a_genset_that_cannot_be_used_is_left_out():
    assert not any(step.genset_kw for step in Moment(genset_tripped=True).plan().steps)


def test_lost_load_costs_more_than_fuel_and_more_at_each_priority_unless_the_site_says():
    prices = site_prices(village(feeders={"shops": feeder(5, 4, share=10, lost_load_cost_per_kwh=0.07)}))
    lost = prices.lost_per_kwh
    assert prices.energy_per_kwh == pytest.approx(0.08 + 0.25)
    assert lost["clinic"] > lost["school"] > lost["east"] == lost["west"] > prices.energy_per_kwh
    assert lost["shops"] == 0.07


@settings(max_examples=30)
@given(
    hour=st.floats(0, 23.99),
    soc_pct=st.floats(0, 100),
    load_kw=st.floats(0, 150),
    pv_kw=st.floats(0, 100),
    running=st.booleans(),
    without=st.sampled_from([(), (), ("genset",), ("pv",), ("battery", "inverter", "pv")]),
    control=st.sampled_from([AHEAD, QUIET]),
)
def test_there_is_always_a_plan_and_it_never_names_the_clinic(
    hour, soc_pct, load_kw, pv_kw, running, without, control
):
    pump = feeder(6, 5, deferrable={"power_kw": 5, "daily_kwh": 10, "hours": [20, 6.5]})
    site = village(control=control, feeders={"pump": pump}, **dict.fromkeys(without))
    plan = Moment(site, hour, soc_pct=soc_pct, load_kw=load_kw, pv_kw=pv_kw, genset_running=running).plan()
    assert plan.step_at(local_s(6, hour)) is plan.steps[0]
    for step in plan.steps:
        assert step.genset_kw == 0 or 15 <= step.genset_kw <= 50
        assert not {"clinic", "pump"} & step.feeders_off


def all_dark(problem, schedule):
    zeros, kept_kwh = [0.0] * len(problem.steps_h), [problem.storage.start_kwh] * len(problem.steps_h)
    shed_kw = tuple(load.kw for load in problem.loads)
    return schedule._replace(running=zeros, genset_kw=zeros, stored_kwh=kept_kwh, shed_kw=shed_kw)


def flat_out(problem, schedule):
    return schedule._replace(running=[1.0] * len(problem.steps_h), genset_kw=[50.0] * len(problem.steps_h))


def filled(field, value):
    return lambda problem, schedule: schedule._replace(**{field: [value] * len(problem.steps_h)})


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda problem, schedule: None, "not a schedule"),
        (lambda problem, schedule: schedule._replace(running=[1.0]), "not a schedule"),
        (filled("stored_kwh", nan), "not a schedule"),
        (filled("genset_kw", "50"), "not a schedule"),
        (filled("genset_kw", 500.0), "genset is outside"),
        (filled("stored_kwh", -5.0), "battery is outside"),
        (filled("stored_kwh", 200.0), "power that is not there"),
        (all_dark, "sheds a feeder while it dumps"),
        (flat_out, "burns fuel"),
    ],
)
def test_nonsense_is_refused_and_the_last_plan_kept(spoil, fault):
    moment = Moment()
    kept, question = moment.plan(), moment.ask()
    with pytest.raises(MebratError, match=fault):
        moment.scheduler.answer(question, spoil(question.problem, solve(question.problem)))
    assert moment.scheduler.plan is kept


def test_a_possible_plan_that_leaves_the_village_dark_for_nothing_is_refused():
    moment = Moment(village(control=AHEAD, pv=None))
    question = moment.ask()
    with pytest.raises(MebratError, match="costs more"):
        moment.scheduler.answer(question, all_dark(question.problem, solve(question.problem)))


def test_it_plans_again_on_the_half_hour_or_when_the_plant_strays():
    moment = Moment()
    moment.plan()
    due, state, seen = moment.scheduler.plan_due, moment.state, moment.seen
    assert not due(state, seen, moment.later(600))
    assert due(state, seen, moment.later(1800))
    assert due(state, seen._replace(genset_tripped=True), moment.later(600))
    assert not due(state, seen._replace(genset_tripped=True), moment.later(60))
    assert due(state._replace(battery=state.battery._replace(soc_pct=35)), seen, moment.later(1000))
    assert not due(state._replace(battery=state.battery._replace(soc_pct=None)), seen, moment.later(1800))


def test_dispatch_follows_a_fresh_plan_and_the_rules_after_it():
    fresh, stale = (Moment().follow(age_s, genset_kw=45, off=["shops"]) for age_s in (300, 3601))
    assert (fresh.strategy, fresh.genset.run_requested, fresh.genset_kw) == ("look-ahead", True, 45)
    assert "plan" in fresh.genset.reason
    assert "planned" in fresh.feeders.by_name["shops"].reason
    assert stale.strategy == "cycle-charging"
    assert stale.feeders.by_name["shops"].on


def test_no_plan_can_shed_the_clinic_break_the_quiet_or_keep_a_needed_genset_off():
    assert Moment().follow(off=["clinic"]).feeders.by_name["clinic"].on
    assert not Moment(village(control=QUIET), hour=23).follow(genset_kw=50).genset.run_requested
    assert not Moment().follow().genset.run_requested
    assert Moment(soc_pct=30.2).follow().genset.run_requested
    assert Moment(load_kw=59).follow().genset.run_requested


def test_when_the_plan_changes_whose_turn_it_is_no_third_feeder_goes_off():
    site = village(control=AHEAD, genset=None, feeders={"north": feeder(6, 3, share=10)})
    closed = {"clinic": True, "school": True, "east": False, "west": True, "north": True, "shops": False}
    # The inverter has too little to spare for east's pick-up until west's load has gone.
    moment = Moment(site, load_kw=30, inverter_kw=50, feeders_closed=closed)
    moment.state = moment.follow(1, off=["east", "shops"])
    moment.state = moment.follow(1800, off=["east", "shops"])
    feeders = moment.follow(1801, off=["west", "shops"]).feeders.by_name
    assert [feeders[name].on for name in ("east", "west", "north")] == [False, False, True]


@pytest.mark.parametrize(
    ("load_kw", "pv_kw", "room_kwh", "cushion_kwh"),
    [
        # Before dawn, a bad day lacks 96 - 50 - 10 kW for six hours and its evening 72 - 50 kW.
        ([5, 80, 60, 5], [0, 50, 0, 0], 1000, [216 + 132, 132, 45, 45]),
        ([5, 80, 60, 5], [0, 50, 0, 0], 400, [220, 132, 45, 45]),
        # In sunshine this evening lacks only 66 - 50 kW, and the night can refill for tomorrow.
        ([80, 60, 5, 80], [50, 0, 0, 50], 1000, [96, 67.5, 216, 67.5]),
        ([40, 40, 40, 40], [0, 0, 0, 0], 1000, [48, 48, 48, 48]),
    ],
)
def test_the_cushion_is_what_the_genset_could_not_carry_of_a_bad_day(load_kw, pv_kw, room_kwh, cushion_kwh):
    moment = Moment()
    storage = moment.ask().problem.storage._replace(reserve_kwh=0, max_kwh=room_kwh)
    expected_kw = {"load": load_kw, "pv": pv_kw, "wind": [0] * 4, "hydro": [0] * 4}
    storage = with_cushion(storage, 50, site_prices(moment.site), [6] * 4, expected_kw)
    assert storage.cushion_kwh == pytest.approx(cushion_kwh)
