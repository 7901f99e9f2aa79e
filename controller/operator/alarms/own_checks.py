"""Troubles of the controller itself: its store, its uplinks, its clock and its pace."""

from collections.abc import Mapping
from typing import NamedTuple

from controller.operator.alarms.survey import Survey
from controller.telemetry.status import TelemetryStatus, UplinkStatus

_SLOW_SHARE = 0.1
_PACE_FILTER_S = 60.0


class Counts(NamedTuple):
    """Counters as they last stood, since only their growth is news."""

    rejected: int | None = None
    missed_cycles: int = 0
    missed_share: float = 0.0


def check_controller(
    survey: Survey,
    counts: Counts,
    telemetry: TelemetryStatus,
    webhook: UplinkStatus | None,
    dt_s: float,
    messages: UplinkStatus | None = None,
) -> Counts:
    if telemetry.store_problem:
        survey.note("store-failing", f"Records cannot be saved: {telemetry.store_problem}")
    if telemetry.store_damage:
        survey.note("store-damaged", telemetry.store_damage, marks=[telemetry.store_damage])
    if telemetry.store_full:
        survey.note("store-full", "The store of records is full")
    _check_uplinks(survey, {"InfluxDB": telemetry.influx, "MQTT": telemetry.mqtt, "the webhook": webhook})
    if messages and messages.problem:
        survey.note("server-down", messages.problem, "messages")
    if not survey.cycle.now.clock_set:
        survey.note("clock-not-set", "The controller does not know the right time")

    # The account is empty until the store has opened and brought back its old total.
    rejected = telemetry.account.rejected if telemetry.store_bytes else None
    if rejected is not None and counts.rejected is not None and rejected > counts.rejected:
        survey.note("samples-rejected", "InfluxDB refuses some records, which are skipped")
    missed = survey.cycle.health.missed_cycles
    missed_s = min((missed - counts.missed_cycles) * survey.site.control.period_s, dt_s)
    share = (counts.missed_share * _PACE_FILTER_S + missed_s) / (_PACE_FILTER_S + dt_s)
    if survey.above("controller-slow", share, _SLOW_SHARE, _SLOW_SHARE / 2):
        survey.note("controller-slow", "The controller is too slow, and misses cycles")
    return Counts(rejected, missed, share)


def _check_uplinks(survey: Survey, uplinks: Mapping[str, UplinkStatus | None]) -> None:
    down = {name: uplink.problem for name, uplink in uplinks.items() if uplink and uplink.problem}
    for name, problem in down.items():
        survey.note("server-down", f"Nothing reaches {name}: {problem}", name.split()[-1].lower())
    if len(down) > 1:
        survey.note("uplink-down", "The link to the outside seems to be down")
