"""One frequency from several instruments, any of which may be silent, frozen or wrong."""

from collections.abc import Mapping
from math import inf
from statistics import median
from types import MappingProxyType
from typing import NamedTuple

from controller.snapshot import Reading

_PLAUSIBLE_PU = (0.6, 1.5)
_AGREEMENT_HZ = 0.25
_FROZEN_TRAVEL_HZ = 0.15
_FROZEN_CHANGES = 3
_JUMP_HZ = 1.0
_JUMPY_SCORE = 2.5
_DISAGREEING_CYCLES = 8
_LIVELY_S = 10.0
_MEMORY_S = 60.0


class _Record(NamedTuple):
    value_hz: float
    taken_s: float
    jump_hz: float = 0.0
    jumpiness: float = 0.0
    """Large steps that reverse, fading with time. A real disturbance has one or two."""
    others_hz: float = 0.0
    others_changes: int = 0
    others_travel_hz: float = 0.0
    """What the other instruments have done since this one last moved."""
    disagreeing: int = 0
    drifted_s: float = -inf
    """When it last made a small step, as no frozen or wild instrument does."""

    @property
    def trusted(self) -> bool:
        frozen = self.others_changes >= _FROZEN_CHANGES and self.others_travel_hz > _FROZEN_TRAVEL_HZ
        return not frozen and self.jumpiness < _JUMPY_SCORE


class FrequencyVote(NamedTuple):
    frequency_hz: float | None = None
    taken_s: float = 0.0
    source: str = ""
    suspects: tuple[str, ...] = ()
    records: Mapping[str, _Record] = MappingProxyType({})

    @property
    def lively(self) -> bool:
        """Whether the chosen instrument is surely on a live bus."""
        record = self.records.get(self.source)
        return record is not None and self.taken_s - record.drifted_s <= _LIVELY_S


def _note(record: _Record | None, value_hz: float, taken_s: float, others_hz: float | None) -> _Record:
    if record is None:
        return _Record(value_hz, taken_s, others_hz=others_hz or value_hz)
    if taken_s == record.taken_s:
        return record
    step_hz = value_hz - record.value_hz
    jumpiness = 0.9 * record.jumpiness
    if step_hz:
        jumped = abs(step_hz) > _JUMP_HZ
        jumpiness = min(jumpiness + (jumped and step_hz * record.jump_hz <= 0), 2 * _JUMPY_SCORE)
        jump_hz = step_hz if jumped else record.jump_hz
        drifted_s = taken_s if abs(step_hz) <= _AGREEMENT_HZ else record.drifted_s
        others_hz = others_hz or value_hz
        return _Record(
            value_hz, taken_s, jump_hz, jumpiness, others_hz, 0, 0.0, record.disagreeing, drifted_s
        )
    changes, travel_hz = record.others_changes, record.others_travel_hz
    if others_hz is not None and others_hz != record.others_hz:
        changes, travel_hz = changes + 1, max(travel_hz, abs(others_hz - value_hz))
    others_hz = others_hz or record.others_hz
    carried = (record.disagreeing, record.drifted_s)
    return _Record(value_hz, taken_s, record.jump_hz, jumpiness, others_hz, changes, travel_hz, *carried)


def vote_on_frequency(
    previous: FrequencyVote, readings: Mapping[str, Reading], nominal_hz: float, period_s: float, now_s: float
) -> FrequencyVote:
    """`readings` are those of instruments that are on the live bus, by device name."""
    low_hz, high_hz = _PLAUSIBLE_PU[0] * nominal_hz, _PLAUSIBLE_PU[1] * nominal_hz
    oldest_s = now_s - max(2.0, 3 * period_s)
    values: dict[str, float] = {}
    suspects = []
    for name, (value, taken_s, _) in readings.items():
        if isinstance(value, (int, float)) and taken_s >= oldest_s:
            if low_hz <= value <= high_hz:
                values[name] = value
            else:
                suspects.append(name)

    last_hz = previous.frequency_hz or nominal_hz
    steady = [name for name in values if (known := previous.records.get(name)) is None or known.trusted]
    records = {}
    for name, value_hz in values.items():
        others = [values[other] for other in steady if other != name]
        # The nearest of the others, so that one wild instrument cannot make a sound one look frozen.
        others_hz = min(others, key=lambda hz: abs(hz - value_hz)) if others else None
        records[name] = _note(previous.records.get(name), value_hz, readings[name].taken_s, others_hz)
    # One that comes and goes must not earn fresh trust by each absence.
    absent = {
        name: record
        for name, record in previous.records.items()
        if name not in records and now_s - record.taken_s < _MEMORY_S
    }
    trusted = [name for name, record in records.items() if record.trusted]
    if not trusted:
        return FrequencyVote(None, now_s, "", (*suspects, *records), records | absent)

    # Old readings would add their age to the loop's delay.
    newest_s = max(records[name].taken_s for name in trusted)
    voters = [name for name in trusted if records[name].taken_s >= newest_s - 0.9 * period_s]
    if len(voters) > 2:
        last_hz = median(values[name] for name in voters)
    elif len(voters) == 2 and abs(values[voters[0]] - values[voters[1]]) <= _AGREEMENT_HZ:
        # Of two that agree, the one that has moved is the one that is certainly alive.
        voters.sort(key=lambda name: records[name].others_changes)
        del voters[1:]
    source = min(voters, key=lambda name: abs(values[name] - last_hz))

    for name, record in records.items():
        apart = abs(record.value_hz - values[source]) > _AGREEMENT_HZ
        if apart or record.disagreeing:
            count = min(record.disagreeing + 1, 4 * _DISAGREEING_CYCLES) if apart else record.disagreeing - 1
            records[name] = record = record._replace(disagreeing=count)
        if not record.trusted or record.disagreeing >= _DISAGREEING_CYCLES:
            suspects.append(name)
    return FrequencyVote(values[source], records[source].taken_s, source, tuple(suspects), records | absent)
