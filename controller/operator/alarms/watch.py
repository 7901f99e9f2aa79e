"""All the checks and the engine together: cycles in, changes of alarms out. It does no input or output."""

from dataclasses import dataclass
from math import inf
from typing import Literal

from controller.control.status import Mode
from controller.cycle import Cycle
from controller.operator.alarms import engine
from controller.operator.alarms.device_checks import check_devices
from controller.operator.alarms.engine import Board, Change
from controller.operator.alarms.kinds import tuned_kinds
from controller.operator.alarms.output_checks import (
    SunHour,
    SunRecord,
    Usual,
    check_sun,
    check_water,
    judge_hour,
    measure_sun,
    usual_at,
)
from controller.operator.alarms.own_checks import Counts, check_controller
from controller.operator.alarms.plant_checks import check_findings, check_machines, check_supply
from controller.operator.alarms.survey import Survey
from controller.site.schema import Site
from controller.telemetry.status import TelemetryStatus, UplinkStatus

_LONGEST_STEP_S = 10.0
_LONGEST_CALENDAR_STEP_S = 900.0
_RESTART_S = 120.0
_ALL_WELL = TelemetryStatus()


@dataclass(frozen=True, slots=True)
class Memory:
    """What outlives a restart."""

    version: Literal[1]
    board: Board
    sun: SunRecord


class Watch:
    def __init__(self, site: Site, memory: Memory | None = None) -> None:
        self._site = site
        self.kinds = tuned_kinds(site.operator.alarms)
        self.board = engine.after_restart(memory.board) if memory else Board()
        rated_kw = site.pv.rated_kw if site.pv else 0.0
        self._sun = memory.sun if memory and memory.sun.rated_kw == rated_kw else SunRecord(rated_kw)
        self._hour, self._usual, self._counts = SunHour(), Usual(), Counts()
        self._restarting_until_s = -inf
        self._previous: Cycle | None = None
        self._unset_since_unix_s: float | None = None

    @property
    def memory(self) -> Memory:
        return Memory(1, self.board, self._sun)

    def look(
        self,
        cycle: Cycle,
        telemetry: TelemetryStatus = _ALL_WELL,
        webhook: UplinkStatus | None = None,
        messages: UplinkStatus | None = None,
    ) -> list[Change]:
        site, previous, self._previous = self._site, self._previous or cycle, cycle
        self._follow_clock(previous, cycle)
        dt_s = min(cycle.now.monotonic_s - previous.now.monotonic_s, _LONGEST_STEP_S)
        standing = [key for key, track in self.board.tracks.items() if track.due]
        survey = Survey(site, cycle, standing, self._is_restarting(cycle))
        for check in (check_findings, check_supply, check_machines, check_devices):
            check(survey)
        self._check_output(survey, cycle.now.local_s - previous.now.local_s)
        self._counts = check_controller(survey, self._counts, telemetry, webhook, dt_s, messages)
        self.board, changes = engine.step(
            self.kinds, self.board, survey.troubles, survey.unknown, cycle.unix_s, dt_s
        )
        return changes

    def note_fault(self, text: str, unix_s: float) -> list[Change]:
        """Raise it at once: a program that has failed may bring no more cycles."""
        fault = engine.Condition("program-fault", text)
        others = {*self.board.tracks, *self.board.dismissed}
        self.board, changes = engine.step(self.kinds, self.board, [fault], others, unix_s, 0.0)
        return changes

    def acknowledge(self, keys: list[str], by: str, unix_s: float) -> list[Change]:
        self.board, changes = engine.acknowledge(self.kinds, self.board, keys, by, unix_s)
        return changes

    def _is_restarting(self, cycle: Cycle) -> bool:
        if cycle.status.mode is Mode.STOPPED:
            self._restarting_until_s = cycle.now.monotonic_s + _RESTART_S
        elif cycle.observation.energised:
            self._restarting_until_s = -inf
        return cycle.now.monotonic_s < self._restarting_until_s

    def _check_output(self, survey: Survey, calendar_dt_s: float) -> None:
        site = self._site
        self._usual = usual_at(site, self._usual, survey.cycle.now)
        if site.hydro:
            check_water(survey, site.hydro, self._usual)
        if 0 < calendar_dt_s <= _LONGEST_CALENDAR_STEP_S:
            measure_sun(survey, self._hour, self._usual, calendar_dt_s)
        if self._hour.seconds >= 3600:
            self._sun, self._hour = judge_hour(self._sun, self._hour, survey.settings.pv_ratio), SunHour()
        check_sun(survey, self._sun)

    def _follow_clock(self, previous: Cycle, cycle: Cycle) -> None:
        if self._unset_since_unix_s is None:
            self._unset_since_unix_s = None if cycle.now.clock_set else cycle.unix_s
            return
        jump_s = (cycle.unix_s - previous.unix_s) - (cycle.now.monotonic_s - previous.now.monotonic_s)
        if abs(jump_s) > 2:
            self.board = engine.retimed(self.board, self._unset_since_unix_s, jump_s)
            self._unset_since_unix_s += jump_s
        if cycle.now.clock_set:
            self._unset_since_unix_s = None
