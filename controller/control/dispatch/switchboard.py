"""The feeders' state, and the moves that one decision can make with them."""

from collections.abc import Iterator, Mapping
from math import inf
from typing import NamedTuple

from controller.models.dispatch_rules import CAPACITY_MARGIN, COVER_MARGIN, MOTOR_INRUSH_RATIO
from controller.records import wide
from controller.site.feeders import CRITICAL_PRIORITY, Feeder
from controller.site.schema import Site

COARSE_STEP_S = 60.0
"""From this step length on, start-up delays and inrush are too short to matter."""
_OVERLOAD_DELAY_S = 4.0
_RELAPSE_S = 600.0
_MAX_OFF_S = 1800.0
_BLAME_S = 20.0
"""A feeder that was closed this shortly before trouble is taken for its cause."""
_SEEN_WITHIN_S = 4.0
_FIRST_BAR_S, _LONGEST_BAR_S = 300.0, 4 * 3600.0
_NOTICE_S = 3.0
"""A gate that holds frequency alone is told this long before a feeder closes."""
_MOTOR_HYSTERESIS = 1.05
_NO_START = "Off because there is too little power to start its motor"


class FeederState(NamedTuple):
    on: bool = True
    shed: bool = False
    reachable: bool = False
    since_s: float = -inf
    wait_s: float = 0.0
    """The least time off before it may return."""
    reason: str = "On"
    its_turn: bool = False
    """An equal has been shed to make room for it."""
    barred: bool = False
    """Off for a reason of its own, so it keeps no other feeder off."""
    faults: int = 0
    """How often in a row closing it has killed or overloaded the bus."""
    expected_kw: float = 0.0
    """The whole load that was expected once it had closed, pick-up and doubt included."""


class Feeders(NamedTuple):
    by_name: Mapping[str, FeederState]
    restored_s: float = -inf
    overloaded_for_s: float = 0.0
    draining_for_s: float = 0.0
    waiting_kw: float = 0.0
    """The pick-up of a feeder that waits only for more fast reserve."""
    coming_kw: float = 0.0
    coming_s: float = -inf
    """The load that will be switched on at this time, or just was, so that the gate can open ahead of it."""


class Off(NamedTuple):
    """A reason, from outside this module, to keep a feeder open."""

    reason: str
    shed: bool = False
    by_order: bool = False


@wide
class Supply(NamedTuple):
    capacity_kw: float
    """The most that the running sources and the battery can carry."""
    capacity_certain: bool
    without_battery_kw: float
    step_kw: float
    above_reserve_kw: float
    """What the battery can add for this step before it reaches its reserve."""
    above_minimum_kw: float
    recovered: bool
    """The battery is far enough above its reserve to carry more."""
    critical_recovered: bool
    surge_kw: float = inf
    """What can be carried for the seconds in which a motor starts."""
    most_step_kw: float = inf
    buffered: bool = True
    """A battery catches what the other sources cannot."""
    overload_delay_s: float = _OVERLOAD_DELAY_S
    phase_room_kw: tuple[float, ...] = ()
    motors_due: frozenset[str] = frozenset()
    """The feeders whose motors are within their working hours."""
    gate_alone: bool = False
    """Nothing faster than the turbine's gate can meet a step in load."""
    carries_load: bool = False
    """The frequency shows that the present load is carried, whatever its meter says."""


def rank(feeder: Feeder) -> int:
    """The feeder with the highest rank is shed first."""
    return feeder.priority + (10 if feeder.deferrable else 0)


def _bar_s(earlier_faults: int) -> float:
    return float(min(_FIRST_BAR_S * 4 ** min(earlier_faults, 9), _LONGEST_BAR_S))


class Switchboard:
    """A working copy of the feeders, for the length of one decision."""

    def __init__(self, site: Site, state: Feeders, demand_kw: Mapping[str, float], now_s: float) -> None:
        self.site, self.demand_kw, self.now_s = site, demand_kw, now_s
        self.rules = site.control.shedding
        self.by_name = state.by_name
        self.restored_s = state.restored_s
        self.waiting_kw = 0.0
        self.coming_s = state.coming_s
        self.coming_kw = state.coming_kw if state.restored_s == state.coming_s else 0.0
        self.load_kw = sum(demand_kw[name] for name, feeder in self.by_name.items() if feeder.on)

    def rank(self, name: str) -> int:
        """The feeder's place in the order of shedding. The highest number is shed first."""
        return rank(self.site.feeders[name])

    def put(self, name: str, feeder: FeederState) -> None:
        """Set a feeder's state, and keep the total load up to date."""
        was = self.by_name[name]
        if feeder != was:
            self.load_kw += (feeder.on - was.on) * self.demand_kw[name]
            self.by_name = {**self.by_name, name: feeder}

    def open(self, name: str, reason: str, shed: bool, wait_s: float = 0.0) -> None:
        """Switch a feeder off for at least `wait_s`. If it is off already, only its reason changes."""
        was = self.by_name[name]
        if was.on:
            faults = was.faults if self.now_s - was.since_s < _RELAPSE_S else 0
            opened = FeederState(False, shed, True, self.now_s, wait_s, reason, faults=faults)
            suspect = shed and name == self.just_closed()
            self.put(name, opened._replace(expected_kw=was.expected_kw) if suspect else opened)
        else:
            self.put(name, was._replace(shed=shed, reason=reason))

    def bar(self, name: str, reason: str, fault: bool = False) -> None:
        """Switch off a feeder that cannot be carried. After each `fault` it waits longer."""
        self.open(name, reason, True, self.rules.min_off_s)
        feeder = self.by_name[name]._replace(barred=True)
        if fault:
            feeder = feeder._replace(
                faults=feeder.faults + 1, wait_s=_bar_s(feeder.faults), since_s=self.now_s
            )
        self.put(name, feeder)

    def just_closed(self) -> str | None:
        """The feeder that closed last, if it closed so recently that it may have caused an overload.

        It may have been shed already, in the moment before the blackout was seen.
        """
        closed = [
            name
            for name, feeder in self.by_name.items()
            if feeder.expected_kw and (feeder.on or self.now_s - feeder.since_s < _SEEN_WITHIN_S)
        ]
        name = max(closed, key=lambda name: self.by_name[name].since_s, default=None)
        return name if name and self.now_s - self.by_name[name].since_s < _BLAME_S else None

    def after_blackout(self) -> None:
        """Set the waits, once a feeder has been blamed for it."""
        faulty = [name for name, feeder in self.by_name.items() if feeder.barred and feeder.faults]
        longest_s = max(_bar_s(self.by_name[name].faults - 1) for name in faulty)
        for name, feeder in self.by_name.items():
            if name in faulty and self.rank(name) != CRITICAL_PRIORITY:
                # Each try may cost another blackout, so all wait as long as the worst.
                self.put(name, feeder._replace(since_s=self.now_s, wait_s=longest_s, expected_kw=0.0))
            elif feeder.shed and not feeder.barred and self.now_s - feeder.since_s < _SEEN_WITHIN_S:
                self.put(name, feeder._replace(wait_s=0.0))  # It was shed for that feeder's fault.

    def bar_the_cause(self, measured_kw: float) -> bool:
        """A feeder that draws far more than it should is taken back alone, whatever its priority."""
        name = self.just_closed()
        if (
            name is None
            or not self.by_name[name].on
            or self.rank(name) == CRITICAL_PRIORITY
            or measured_kw <= self.by_name[name].expected_kw
        ):
            return False
        self.bar(name, "Off because it draws far too much: look for a fault or a large new load", fault=True)
        return True

    def lacks_to_start_kw(self, name: str, supply: Supply, margin: float) -> float:
        """What the plant would be short of if this feeder's idle motor were started now."""
        motor = self.site.feeders[name].motor
        if motor is None or self.rank(name) == CRITICAL_PRIORITY:
            return 0.0
        others_kw = self.load_kw - (self.demand_kw[name] if self.by_name[name].on else 0.0)
        if name in supply.motors_due:
            lower = (other for other, feeder in self.by_name.items() if feeder.on and feeder.reachable)
            others_kw -= sum(self.demand_kw[other] for other in lower if self.rank(other) > self.rank(name))
        start_kw = margin * MOTOR_INRUSH_RATIO * motor.power_kw
        return max(others_kw + start_kw - CAPACITY_MARGIN * supply.surge_kw, 0.0)

    def hold_back_motors(self, supply: Supply, kept_on: frozenset[str]) -> None:
        """With no battery, a start that does not fit is too quick to shed, so it must not be possible."""
        for name, feeder in self.site.feeders.items():
            state = self.by_name[name]
            idle = feeder.motor and not feeder.share and self.demand_kw[name] < feeder.motor.power_kw / 2
            free = (
                state.on and state.reachable and name not in kept_on and self.now_s - state.since_s > _BLAME_S
            )
            if idle and free and self.lacks_to_start_kw(name, supply, 1.0):
                self.bar(name, _NO_START)
            elif idle and free and feeder.motor and name in supply.motors_due:
                spared = frozenset(other for other in self.by_name if self.rank(other) <= self.rank(name))
                room_kw = CAPACITY_MARGIN * supply.surge_kw - MOTOR_INRUSH_RATIO * feeder.motor.power_kw
                self.shed_to(room_kw, "Shed to leave room for a motor to start", spared | kept_on)

    def in_shedding_order(self) -> Iterator[str]:
        """Lowest priority first, and among equals the one that has been on for longest."""
        closed = [name for name, feeder in self.by_name.items() if feeder.on and feeder.reachable]
        return iter(sorted(closed, key=lambda name: (-self.rank(name), self.by_name[name].since_s)))

    def shed_to(
        self, limit_kw: float, reason: str, spared: frozenset[str] = frozenset(), critical_too: bool = False
    ) -> None:
        """Open feeders in the order of shedding until the load is within the limit."""
        for name in self.in_shedding_order():
            if self.load_kw <= limit_kw or (self.rank(name) == CRITICAL_PRIORITY and not critical_too):
                return
            if name not in spared:
                was = self.by_name[name]
                relapsed = self.now_s - was.since_s < _RELAPSE_S
                wait_s = max(self.rules.min_off_s, min(2 * was.wait_s, _MAX_OFF_S) if relapsed else 0.0)
                self.open(name, reason, shed=True, wait_s=wait_s)

    def first_shed_rank(self) -> float:
        """The rank of the most important feeder that is shed for lack of power. Infinite if none is."""
        shed = (
            name
            for name, feeder in self.by_name.items()
            if feeder.shed and feeder.reachable and not feeder.barred
        )
        return min(map(self.rank, shed), default=inf)

    def shed_below_the_shed(self, kept_on: frozenset[str]) -> None:
        """Open every feeder that is less important than one that is already shed."""
        first_shed = self.first_shed_rank()
        if first_shed < inf:
            for name in self.in_shedding_order():
                if self.rank(name) > first_shed and name not in kept_on:
                    self.open(
                        name, "Shed because feeders of higher priority are off", True, self.rules.min_off_s
                    )

    def take_turns(self, held_off: Mapping[str, Off], kept_on: frozenset[str], room_kw: float) -> bool:
        """`room_kw` is the most load that may be on, with the newcomer's pick-up counted."""
        if self.now_s - self.restored_s < self.rules.restore_interval_s:
            return False
        # A plan takes its own turns. The room that it has just made shows only at the next reading.
        for name, feeder in self.by_name.items():
            just_opened = self.now_s - feeder.since_s < self.rules.restore_interval_s
            if just_opened and feeder.shed and name in held_off:
                return False
        for name, waiting in sorted(self.by_name.items(), key=lambda item: item[1].since_s):
            overdue = (
                waiting.shed and not waiting.barred and self.now_s - waiting.since_s >= self.rules.turn_s
            )
            if not overdue or name in held_off or self.rank(name) == CRITICAL_PRIORITY:
                continue
            for other in self.in_shedding_order():
                had_its_turn = self.now_s - self.by_name[other].since_s >= self.rules.turn_s
                after_kw = (
                    self.load_kw - self.demand_kw[other] + self.rules.pickup_ratio * self.demand_kw[name]
                )
                equal = self.rank(other) == self.rank(name) and after_kw <= room_kw
                if equal and had_its_turn and other not in kept_on:
                    self.open(other, "Shed because it is another feeder's turn", True, self.rules.min_off_s)
                    self.put(name, waiting._replace(wait_s=0.0, its_turn=True))
                    self.restored_s = self.now_s - self.rules.restore_interval_s / 2
                    return True
        return False

    def fits(self, name: str, supply: Supply, by_order: bool, coarse: bool) -> bool:
        """Whether the supply and the battery's charge allow this feeder to be closed now."""
        demand_kw = self.demand_kw[name]
        critical = self.rank(name) == CRITICAL_PRIORITY
        covered = self.load_kw + demand_kw <= COVER_MARGIN * supply.without_battery_kw
        recovered = supply.critical_recovered if critical or by_order else supply.recovered
        if not (
            covered or recovered or (self.by_name[name].its_turn and supply.above_reserve_kw > demand_kw)
        ):
            return False
        pickup_kw = demand_kw * (1.0 if coarse else self.rules.pickup_ratio)
        # A critical feeder gets its chance even if its pick-up is in doubt.
        if self.load_kw + (demand_kw if critical else pickup_kw) > CAPACITY_MARGIN * supply.capacity_kw:
            return False
        phase = self.site.feeders[name].phase
        if phase and supply.phase_room_kw and not critical and pickup_kw > supply.phase_room_kw[phase - 1]:
            self.bar(name, f"Off because phase {phase} has no room for it")
            return False
        if min(pickup_kw, supply.most_step_kw) > supply.step_kw and not coarse and not critical:
            self.waiting_kw = self.waiting_kw or pickup_kw
            return False
        return True

    def restore(
        self, supply: Supply, held_off: Mapping[str, Off], kept_on: frozenset[str], dt_s: float
    ) -> None:
        """Close the waiting feeders that fit, the most important first."""
        coarse = dt_s >= COARSE_STEP_S
        waiting = [
            name
            for name, feeder in self.by_name.items()
            if not feeder.on and feeder.reachable and name not in held_off
        ]
        waiting.sort(key=lambda name: (self.rank(name), self.by_name[name].since_s))
        for name in waiting:
            feeder, by_order = self.by_name[name], name in kept_on
            if self.rank(name) > self.first_shed_rank() and not by_order:
                continue
            rested = by_order or self.now_s - feeder.since_s >= feeder.wait_s
            if feeder.barred and not rested:
                continue
            if not (coarse or by_order) and self.lacks_to_start_kw(name, supply, _MOTOR_HYSTERESIS):
                # Beside a battery the shortage passes, so in its working hours it keeps its place in line.
                barred = not (supply.buffered and name in supply.motors_due)
                self.put(name, feeder._replace(shed=True, barred=barred, reason=_NO_START))
                continue
            self.put(name, feeder._replace(barred=False))
            if rested and self.fits(name, supply, by_order, coarse):
                if not coarse and self.now_s - self.restored_s < self.rules.restore_interval_s:
                    return
                if supply.gate_alone and not (coarse or by_order) and not self.give_notice(name):
                    return
                reason = (
                    "On by the operator's order" if by_order else "Switched on because there is power for it"
                )
                self.close(name, reason, supply.capacity_kw)
            elif not feeder.shed and not self.site.feeders[name].deferrable:
                self.open(name, "Waiting for power", shed=True)

    def give_notice(self, name: str) -> bool:
        """Tell the gate of a feeder that is about to close. True when it may close."""
        if self.rank(name) == CRITICAL_PRIORITY or self.site.feeders[name].motor:
            # A critical feeder does not wait, and a motor starts when its owner chooses.
            return True
        if self.now_s > self.coming_s + _NOTICE_S or self.restored_s >= self.coming_s:
            self.coming_s = self.now_s + _NOTICE_S
        self.coming_kw = self.demand_kw[name]
        if due := self.now_s > self.coming_s - self.site.control.period_s:
            self.coming_s = self.now_s
        return due

    def close(self, name: str, reason: str, capacity_kw: float) -> None:
        """Switch a feeder on, and note the highest load that is expected afterwards."""
        was, motor = self.by_name[name], self.site.feeders[name].motor
        most_kw = 2.5 * max(self.demand_kw[name], motor.power_kw if motor else 0.0)
        expected_kw = 1.1 * self.load_kw + max(most_kw, 0.25 * capacity_kw, 0.001)
        wait_s = min(was.wait_s, _MAX_OFF_S)
        self.put(
            name,
            FeederState(True, False, True, self.now_s, wait_s, reason, False, False, was.faults, expected_kw),
        )
        self.restored_s = self.now_s
