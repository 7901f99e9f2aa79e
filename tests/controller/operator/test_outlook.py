"""The plan in an operator's words."""

from controller.operator.outlook import outlook
from tests.controller.operator.harness import bundled, evening_plan, local_s

NOON_S = local_s("2026-12-15 12:00")


def summary(at, plan=None):
    found = outlook(bundled("goda-warke"), plan or evening_plan(NOON_S), local_s(at))
    return found and found["summary"]


def test_it_says_the_lowest_charge_the_genset_s_hours_and_who_may_go_dark():
    assert summary("2026-12-15 12:10") == [
        "The battery should be at its lowest, 32 %, tonight at 04:00.",
        "The genset should run tonight from 18:00 until 21:00.",
        "Market and bakeries and Flour mill may be off tonight from 22:00 until 02:00.",
    ]


def test_what_has_begun_is_told_from_now_and_what_has_passed_is_left_out():
    assert summary("2026-12-15 23:30")[1:] == [
        "The genset should not be needed for 24 hours.",
        "Market and bakeries and Flour mill may be off from now until 02:00.",
    ]
    assert summary("2026-12-16 03:00")[-1] == "No feeder should go off in the next 24 hours."


def test_a_plan_that_has_run_out_is_not_shown():
    assert summary("2026-12-17 12:00") is None
