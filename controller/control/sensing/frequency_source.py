"""One frequency from several instruments, any of which may be silent, frozen, late or wrong.

One instrument is followed for as long as it is sound, so that an offset between two makes no ripple.
Each one's lag is learnt from how often it refreshes, and how long after the others it shows a disturbance.
"""

from collections.abc import Mapping
from math import inf
from statistics import median
from types import MappingProxyType
from typing import NamedTuple

from controller.control.numbers import clamp
from controller.records import wide
from controller.snapshot import Reading

_PLAUSIBLE_PU = (0.6, 1.5)
_AGREEMENT_HZ = 0.25
_MOVE_HZ = 0.15
"""A change that is more than the last digit's flicker."""
_RESOLUTION_HZ = 0.01
_FROZEN_CHANGES = 3
_JUMP_HZ = 1.0
_ROTOR_STEP_HZ = 2.4
"""A larger first step could shed load, so it is not believed on one instrument's word."""
_JUMPY_SCORE = 2.5
_CALM_SCORE = 0.1
_DISAGREEING_CYCLES = 8
_LIVELY_S = 10.0
_MEMORY_S = 60.0
_LONGEST_LAG_S = 4.0
"""An instrument that is further behind than this counts as frozen."""
_NOISE_SAMPLES = 30
_ZIGZAG_TO_NOISE = 2.2
"""For white noise: its standard deviation, over the mean zigzag of two steps."""


class _Habits(NamedTuple):
    """What an instrument has shown of itself. It is kept through silences and blackouts."""

    behind_s: float = 0.0
    """How long after the promptest instrument it shows a disturbance."""
    refresh_s: float = 0.0
    noise_hz: float = 0.0
    lag_s: float = 0.0


@wide
class _Record(NamedTuple):
    value_hz: float
    taken_s: float
    changed_s: float
    habits: _Habits = _Habits()
    step_hz: float = 0.0
    jump_hz: float = 0.0
    jumpiness: float = 0.0
    """Large steps that reverse, fading with time. A real disturbance has one or two."""
    drifted_s: float = -inf
    """When it last made a small step, as no frozen or wild instrument does."""
    moved_s: float = -inf
    onset_s: float = -inf
    onset_hz: float = 0.0
    """When and how it first moved after a calm."""
    others_from_hz: float | None = None
    others_hz: float | None = None
    others_changes: int = 0
    left_behind_s: float = inf
    """When the other instruments were seen to have moved on since this one last changed."""
    disagreeing: int = 0

    @property
    def trusted(self) -> bool:
        return self.left_behind_s == inf and self.jumpiness < _JUMPY_SCORE


class FrequencyVote(NamedTuple):
    frequency_hz: float | None = None
    taken_s: float = 0.0
    source: str = ""
    suspects: tuple[str, ...] = ()
    records: Mapping[str, _Record] = MappingProxyType({})
    lag_s: float = 0.0
    """How much older the chosen reading may be than a prompt instrument's."""
    noise_hz: float = 0.0
    """Its standard deviation on a steady bus."""
    behind: tuple[str, ...] = ()
    """Sound instruments whose readings, of power too, are from before a disturbance that others show."""
    settled: int = 0
    """How many instruments agree, with nothing left to find out about them. 0 if there is any doubt."""

    @property
    def lively(self) -> bool:
        """Whether the chosen instrument is surely on a live bus."""
        record = self.records.get(self.source)
        return record is not None and self.taken_s - record.drifted_s <= _LIVELY_S


def _with_lag(behind_s: float, refresh_s: float, noise_hz: float, period_s: float) -> _Habits:
    # One that refreshes slowly shows a mean over its last interval, and then holds that for another.
    slow = refresh_s > 0.6 and refresh_s > 1.5 * period_s
    return _Habits(behind_s, refresh_s, noise_hz, max(behind_s, 2 * refresh_s) if slow else behind_s)


def _changed(record: _Record, value_hz: float, taken_s: float, period_s: float) -> _Record:
    step_hz, last_step_hz = value_hz - record.value_hz, record.step_hz
    behind_s, refresh_s, noise_hz, _ = record.habits
    move_hz, held_s = _MOVE_HZ + 5 * noise_hz, taken_s - record.changed_s
    if record.changed_s == record.moved_s and held_s < _LONGEST_LAG_S:
        # A disturbed bus is never still, so the wait for the next change is the instrument's own.
        refresh_s = (refresh_s + held_s) / 2 if 0 < refresh_s < held_s else held_s
    elif noise_hz > 2 * _RESOLUTION_HZ and held_s < _LONGEST_LAG_S:
        # Nor is a noisy reading, but for chance.
        refresh_s += (min(held_s, refresh_s + period_s) - refresh_s) / 6
    size_hz, last_size_hz, zigzag_hz = abs(step_hz), abs(last_step_hz), 0.0
    if step_hz * last_step_hz < 0:
        zigzag_hz = clamp(min(size_hz, last_size_hz) - _RESOLUTION_HZ, 0.0, 0.04 + 2 * noise_hz)
    # The estimate is quick while it is small, and after a stillness that no noisy instrument would keep.
    share = 0.25 + noise_hz / 0.04
    samples = 2 if held_s >= _LONGEST_LAG_S else _NOISE_SAMPLES * share if share < 1 else _NOISE_SAMPLES
    noise_hz += (_ZIGZAG_TO_NOISE * zigzag_hz - noise_hz) / samples

    jumped, moved, jumpiness = size_hz > _JUMP_HZ, size_hz > move_hz, 0.9 * record.jumpiness
    if jumped and step_hz * record.jump_hz <= 0:
        jumpiness = min(jumpiness + 1, 2 * _JUMPY_SCORE)
    onset = (
        moved
        and (held_s >= _LONGEST_LAG_S or last_size_hz < move_hz - 0.7 * _MOVE_HZ)
        and taken_s - record.moved_s > _LONGEST_LAG_S
    )
    return _Record(
        value_hz,
        taken_s,
        taken_s,
        _with_lag(behind_s, refresh_s, noise_hz, period_s),
        step_hz,
        step_hz if jumped else record.jump_hz,
        jumpiness,
        taken_s if size_hz <= _AGREEMENT_HZ else record.drifted_s,
        taken_s if moved else record.moved_s,
        taken_s if onset else record.onset_s,
        step_hz if onset else record.onset_hz,
        disagreeing=record.disagreeing,
    )


def _unchanged(record: _Record, taken_s: float, other: _Record | None, other_hz: float) -> _Record:
    """`other` is the nearest sound instrument as it last was, and `other_hz` what it reads now."""
    jumpiness = 0.9 * record.jumpiness
    if other is None or other_hz == (other.value_hz if record.others_hz is None else record.others_hz):
        return record._replace(taken_s=taken_s, jumpiness=jumpiness)
    from_hz, changes = record.others_from_hz or other.value_hz, record.others_changes + 1
    # One that comes to agree, as after a blackout, has not left this one behind.
    away_hz = min(abs(other_hz - from_hz), abs(other_hz - record.value_hz))
    gone = changes >= _FROZEN_CHANGES and away_hz > _MOVE_HZ + 3 * other.habits.noise_hz
    return record._replace(
        taken_s=taken_s,
        jumpiness=jumpiness,
        others_from_hz=from_hz,
        others_hz=other_hz,
        others_changes=changes,
        left_behind_s=min(record.left_behind_s, taken_s if gone else inf),
    )


def _time_the_follower(records: dict[str, _Record], name: str, period_s: float) -> None:
    """`name` has just shown a disturbance. Any sound instrument that showed it earlier is prompter."""
    record = records[name]
    behind_s = 0.0
    for other_name, other in records.items():
        lead_s = record.onset_s - other.onset_s
        if 0 < lead_s <= _LONGEST_LAG_S and other.onset_hz * record.onset_hz > 0 and other.trusted:
            behind_s = max(behind_s, lead_s)
            records[other_name] = other._replace(habits=_with_lag(0.0, *other.habits[1:3], period_s))
    # Two prompt instruments that are polled in turn can be one cycle apart.
    if behind_s > 1.5 * period_s:
        behind_s = max(behind_s + period_s, 0.8 * record.habits.behind_s)
        records[name] = record._replace(habits=_with_lag(behind_s, *record.habits[1:3], period_s))


def _note(
    known: Mapping[str, _Record], heard: Mapping[str, tuple[float, float]], period_s: float
) -> dict[str, _Record]:
    records, stirred = dict(known), []
    for name, (value_hz, taken_s) in heard.items():
        record = known.get(name)
        if record is None:
            records[name] = _Record(value_hz, taken_s, taken_s)
        elif record.jumpiness >= _CALM_SCORE and taken_s - record.taken_s > _MEMORY_S:
            # A short absence earns no fresh trust, but a long one does.
            records[name] = _Record(value_hz, taken_s, taken_s, record.habits)
        elif value_hz != record.value_hz:
            records[name] = record = _changed(record, value_hz, taken_s, period_s)
            if record.onset_s == taken_s:
                stirred.append(name)
        elif taken_s != record.taken_s:
            # The nearest of the others, so that one wild instrument cannot make a sound one look frozen.
            others = [
                (abs(hz - value_hz), other, hz)
                for other, (hz, _) in heard.items()
                if other != name and other in known and known[other].trusted
            ]
            _, other, other_hz = min(others, default=(0.0, "", 0.0))
            records[name] = _unchanged(record, taken_s, known.get(other), other_hz)
    for name in stirred:
        _time_the_follower(records, name, period_s)
    return records


def _first_to_move(voters: dict[str, _Record]) -> str | None:
    """Of two that have parted because only one has moved: that one while it moves as a rotor can."""
    (still_name, still), (name, mover) = sorted(voters.items(), key=lambda item: item[1].onset_s)
    if (
        mover.onset_s == -inf
        or still.moved_s > mover.onset_s - _LONGEST_LAG_S
        or mover.taken_s - mover.onset_s > _LONGEST_LAG_S
    ):
        return None
    if abs(mover.value_hz - still.value_hz) <= _AGREEMENT_HZ:
        return None
    alive = mover.changed_s == mover.taken_s and mover.jumpiness < _JUMPY_SCORE - 1
    falling_on = mover.onset_s < mover.taken_s and mover.step_hz * mover.onset_hz > 0
    gentle = max(abs(mover.onset_hz), abs(mover.step_hz)) < _ROTOR_STEP_HZ
    return (
        name
        if alive and (gentle or (falling_on and abs(mover.onset_hz) < 2 * _ROTOR_STEP_HZ))
        else still_name
    )


def _choose(voters: dict[str, _Record], previous: FrequencyVote, nominal_hz: float, period_s: float) -> str:
    shown_s, values_hz = {}, []
    for name, record in voters.items():
        shown_s[name] = record.taken_s - record.habits.lag_s
        values_hz.append(record.value_hz)
    # Old readings would add their age to the loop's delay.
    oldest_s = max(shown_s.values()) - 0.9 * period_s
    if shown_s.get(previous.source, -inf) >= oldest_s and max(values_hz) - min(values_hz) <= _AGREEMENT_HZ:
        return previous.source
    voters = {name: record for name, record in voters.items() if shown_s[name] >= oldest_s}
    if len(voters) == 2 and (first := _first_to_move(voters)):
        return first
    values_hz = [record.value_hz for record in voters.values()]
    likely_hz = median(values_hz) if len(voters) > 2 else previous.frequency_hz or nominal_hz
    nearest = min(voters, key=lambda name: abs(voters[name].value_hz - likely_hz))
    if (kept := voters.get(previous.source)) is None:
        return nearest
    agrees = abs(kept.value_hz - voters[nearest].value_hz) <= _AGREEMENT_HZ + 3 * kept.habits.noise_hz
    return previous.source if agrees else nearest


def _swinging(record: _Record, nominal_hz: float, period_s: float, now_s: float) -> bool:
    return (
        now_s - record.changed_s <= period_s
        and abs(record.step_hz) > 1.5 * _RESOLUTION_HZ
        and now_s - record.drifted_s < _LONGEST_LAG_S
        and abs(record.value_hz - nominal_hz) > _MOVE_HZ / 2
    )


def vote_on_frequency(
    previous: FrequencyVote, readings: Mapping[str, Reading], nominal_hz: float, period_s: float, now_s: float
) -> FrequencyVote:
    """`readings` are those of instruments that are on the live bus, by device name."""
    oldest_s, known = now_s - (3 * period_s if 3 * period_s > 2 else 2.0), previous.records
    if previous.settled == len(readings) and (followed := readings.get(previous.source)):
        for name, reading in readings.items():
            if name not in known or reading.value != known[name].value_hz or reading.taken_s < oldest_s:
                break
        else:
            return tuple.__new__(FrequencyVote, (previous.frequency_hz, followed.taken_s, *previous[2:]))

    low_hz, high_hz = _PLAUSIBLE_PU[0] * nominal_hz, _PLAUSIBLE_PU[1] * nominal_hz
    heard: dict[str, tuple[float, float]] = {}
    suspects = []
    for name, (value, taken_s, _) in readings.items():
        if isinstance(value, (int, float)) and taken_s >= oldest_s:
            if low_hz <= value <= high_hz:
                heard[name] = (value, taken_s)
            else:
                suspects.append(name)
    records = _note(known, heard, period_s)
    voters = {name: records[name] for name in heard if records[name].trusted}
    if not voters:
        return FrequencyVote(None, now_s, "", (*suspects, *heard), records)
    source = _choose(voters, previous, nominal_hz, period_s)
    chosen, behind, settled = records[source], [], 0
    chosen_hz, (_, _, noise_hz, lag_s) = chosen.value_hz, chosen.habits
    agreement_hz, calm_s = _AGREEMENT_HZ + 3 * noise_hz, now_s - chosen.moved_s
    for name in heard:
        record = records[name]
        apart, catching_up = (
            abs(record.value_hz - chosen_hz) > agreement_hz,
            calm_s <= record.habits.lag_s > lag_s,
        )
        if apart and (
            record.habits.lag_s > lag_s or (name in voters and now_s - record.drifted_s < _LONGEST_LAG_S)
        ):
            # A slow swing has no onset to time, and two live instruments part for as long as it lasts.
            catching_up |= _swinging(chosen, nominal_hz, period_s, now_s)
        if (apart and not catching_up) or record.disagreeing:
            count = record.disagreeing + (1 if apart and not catching_up else -1)
            records[name] = record = record._replace(disagreeing=min(count, 4 * _DISAGREEING_CYCLES))
        if (
            record.jumpiness >= _JUMPY_SCORE
            or record.disagreeing >= _DISAGREEING_CYCLES
            or now_s - record.left_behind_s > _LONGEST_LAG_S / 2
        ):
            suspects.append(name)
        elif catching_up or apart or name not in voters:
            behind.append(name)
        elif record.jumpiness < _CALM_SCORE and not record.disagreeing:
            settled += 1
    return FrequencyVote(
        chosen_hz,
        chosen.taken_s,
        source,
        tuple(suspects),
        records,
        lag_s,
        noise_hz,
        tuple(behind),
        settled if settled == len(readings) else 0,
    )
