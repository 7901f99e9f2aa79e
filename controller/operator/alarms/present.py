"""What of an alarm is true at this moment. Pure.

An alarm outlasts its trouble, so that one which comes and goes sends one message. The page must not wait.
"""

from dataclasses import replace
from typing import NamedTuple

from controller.operator.alarms.engine import RESTART_GRACE_S, Alarm, Board, Track
from controller.operator.alarms.kinds import RANK, Kinds

SETTLE_S = 2.0
_LONGEST_LINGER_S = 60
"""A kind that takes longer to clear judges a trend, which a good moment does not end."""
_HARMFUL_IF_LATE = ("open-valve",)
_MEASURED = ("blackout", "frequency-low", "frequency-high", "voltage-low", "voltage-high")
"""One reading decides these, so they need no grace after a restart."""


class Present(NamedTuple):
    standing: list[Alarm]
    """The gravest first, each with only those of its troubles that are still there."""
    passed: list[Alarm]
    """Their troubles have gone, though they have not yet ended."""


def _gone_s(kinds: Kinds, track: Track) -> float:
    """For how long it has been seen to be gone."""
    kind = track.trouble.kind
    if kinds[kind].clear_s > _LONGEST_LINGER_S and kind not in _HARMFUL_IF_LATE:
        return 0.0
    return track.absent_s + RESTART_GRACE_S * (track.absent_s < 0 and kind in _MEASURED)


def present(kinds: Kinds, board: Board, unix_s: float) -> Present:
    """Where a cause has gone and an effect has not, the effect takes its place, with its own advice."""
    standing, passed = [], []
    for alarm in board.active:
        tracks = [board.tracks[key] for key in (alarm.key, *alarm.effects) if key in board.tracks]
        left = [track.trouble for track in tracks if _gone_s(kinds, track) < SETTLE_S]
        if len(left) == len(tracks):
            standing.append(alarm)
        elif left:
            first, *others = left
            severity = max((kinds[trouble.kind].severity for trouble in left), key=RANK.__getitem__)
            effects = {trouble.key: trouble.text for trouble in others}
            standing.append(
                replace(
                    alarm,
                    kind=first.kind,
                    text=first.text,
                    effects=effects,
                    severity=severity,
                    advice=first.advice,
                )
            )
        else:
            gone_s = min(_gone_s(kinds, track) for track in tracks)
            passed.append(replace(alarm, cleared_unix_s=max(alarm.raised_unix_s, round(unix_s - gone_s))))
    return Present(sorted(standing, key=lambda alarm: -RANK[alarm.severity]), passed)
