"""Delays, causes, acknowledgement and history, with troubles given by hand."""

from typing import get_args

from hypothesis import given, settings
from hypothesis import strategies as st

from controller.operator.alarms import engine
from controller.operator.alarms.engine import Board, Condition
from controller.operator.alarms.kinds import KINDS, RANK, tuned_kinds
from controller.site.operator import AlarmKind, Alarms

LOW_HZ = Condition("frequency-low", "Low.")  # A warning after 30 s, which ends after 60 s.
TRIP = Condition("turbine-tripped", "Tripped.")  # Critical after 2 s.
DARK = Condition("blackout", "Dark.")


class Run:
    def __init__(self, kinds=KINDS):
        self.kinds, self.board, self.now_s, self.log = kinds, Board(), 0, []

    def during(self, seconds, *troubles, unknown=()):
        for _ in range(seconds):
            self.board, changes = engine.step(self.kinds, self.board, troubles, unknown, self.now_s, 1.0)
            self.log += [(self.now_s, what, alarm.key) for what, alarm in changes]
            self.now_s += 1
        return self

    def acknowledge(self, key):
        self.board, changes = engine.acknowledge(self.kinds, self.board, [key], "page", self.now_s)
        return [change.what for change in changes]


def test_a_condition_shorter_than_its_delay_is_no_alarm():
    run = Run().during(29, LOW_HZ).during(100)
    assert run.log == []
    assert run.board == Board()


def test_an_alarm_comes_after_its_delay_and_ends_after_a_quiet_minute():
    run = Run().during(100, LOW_HZ).during(100)
    assert run.log == [(30, "raised", "frequency-low"), (159, "cleared", "frequency-low")]
    (past,) = run.board.history
    assert (past.raised_unix_s, past.cleared_unix_s, past.acknowledged) == (30, 159, False)


def test_a_condition_that_comes_and_goes_adds_up_to_one_alarm():
    run = Run()
    for _ in range(20):
        run.during(10, LOW_HZ).during(3)
    assert [what for _, what, _ in run.log] == ["raised"]


def test_an_alarm_does_not_end_while_its_reading_is_missing():
    run = Run().during(40, LOW_HZ).during(300, unknown=["frequency-low"])
    assert list(run.board.alarms) == ["frequency-low"]


def test_effects_are_told_within_the_alarm_of_their_cause():
    run = Run().during(60, TRIP, LOW_HZ, DARK)
    (alarm,) = run.board.active
    assert alarm.full_text == "Tripped. Dark. Low."
    assert [key for _, what, key in run.log if what == "raised"] == ["turbine-tripped"]


def test_a_mild_cause_takes_the_severity_of_its_effect_and_does_not_wait():
    run = Run().during(3, Condition("hydro-low", "Dry."), TRIP)
    assert [(alarm.key, alarm.severity) for alarm in run.board.active] == [("hydro-low", "critical")]


def test_an_alarm_merges_into_a_cause_that_shows_later():
    run = Run().during(40, LOW_HZ).during(5, LOW_HZ, TRIP)
    assert run.log[1:] == [(42, "raised", "turbine-tripped"), (42, "merged", "frequency-low")]


def test_an_effect_that_outlives_its_cause_becomes_an_alarm():
    run = Run().during(40, LOW_HZ, TRIP).during(70, LOW_HZ)
    assert list(run.board.alarms) == ["frequency-low"]


def test_an_effect_that_ends_with_its_cause_does_not():
    run = Run().during(40, LOW_HZ, TRIP).during(10, LOW_HZ).during(100)
    assert {key for _, _, key in run.log} == {"turbine-tripped"}


def test_an_acknowledged_alarm_stays_and_asks_again_only_when_it_worsens():
    run = Run().during(5, TRIP)
    assert run.acknowledge("turbine-tripped") == ["acknowledged"]
    assert run.acknowledge("turbine-tripped") == []
    assert run.during(60, TRIP, LOW_HZ).board.active[0].acknowledged_by == "page"
    assert not run.during(5, TRIP, DARK).board.active[0].acknowledged


def test_a_second_fault_on_a_device_is_news():
    def faults(*names):
        return Condition("device-fault", "Fault.", "mppt", marks=frozenset(names))

    run = Run().during(20, faults("hot")).during(5, faults("hot", "short")).during(5, faults("short"))
    assert [what for _, what, _ in run.log] == ["raised", "worsened"]


def test_a_latched_alarm_ends_only_when_it_is_acknowledged_and_then_stays_away():
    damage = Condition("store-damaged", "Kept aside.")
    run = Run().during(1, damage).during(500)
    assert run.acknowledge("store-damaged") == ["acknowledged", "cleared"]
    assert not run.during(5, damage).board.alarms
    assert run.during(1, Condition("store-damaged", "Another file.")).board.alarms


def test_the_site_file_changes_or_turns_off_a_kind():
    changes = {"frequency-low": {"severity": "critical", "delay_s": 5}, "blackout": {"enabled": False}}
    run = Run(tuned_kinds(Alarms.model_validate({"kinds": changes}))).during(60, LOW_HZ, DARK)
    assert run.log == [(5, "raised", "frequency-low")]
    assert run.board.active[0].severity == "critical"


def test_the_history_is_bounded_and_newest_first():
    run = Run()
    for _ in range(120):
        run.during(1, Condition("stopped", "Stopped.")).during(1)
    assert [alarm.raised_unix_s for alarm in run.board.history] == list(range(238, 38, -2))


def test_every_kind_has_advice_and_no_kind_explains_itself():
    assert set(KINDS) == set(get_args(AlarmKind))

    def ancestors(name, depth=0):
        assert depth < len(KINDS), f"{name} is in a ring of causes"
        return {a for cause in KINDS[name].causes for a in (cause, *ancestors(cause, depth + 1))}

    for name, kind in KINDS.items():
        assert kind.advice.endswith(".")
        assert name not in ancestors(name)


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.sets(st.sampled_from(sorted(KINDS)), max_size=6), st.integers(1, 70)), max_size=6)
)
def test_whatever_happens_no_due_condition_is_hidden_or_told_twice_and_all_ends(spells):
    run = Run()
    for names, seconds in spells:
        run.during(seconds, *(Condition(name, f"{name}.") for name in names))
        told = [key for alarm in run.board.active for key in (alarm.key, *alarm.effects)]
        summed_up = {kind for alarm in run.board.active for kind in KINDS[alarm.kind].sums_up}
        due = {name for name in names if KINDS[name].delay_s < seconds - 1}
        assert len(told) == len(set(told))
        assert due <= {*told, *summed_up}
        worst = max((RANK[alarm.severity] for alarm in run.board.active), default=0)
        assert all(RANK[KINDS[name].severity] <= worst for name in due)
    board, _ = engine.step(KINDS, run.board, [], (), 1e6, 4000)
    assert all(KINDS[alarm.kind].latched for alarm in board.active)
