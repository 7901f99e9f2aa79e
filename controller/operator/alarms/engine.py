"""From the troubles of each moment to alarms: delays, causes, acknowledgement and history. Pure.

A trouble is *due* once it has lasted its delay. A due trouble that another present one explains is told as an
effect of that one, which then takes on its severity. So one cause gives one alarm, and nothing is hidden.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from controller.cycle import Severity
from controller.operator.alarms.kinds import RANK, Kind, Kinds
from controller.site.operator import AlarmKind

HISTORY_KEPT = 100
RESTART_GRACE_S = 60.0
"""After a restart, devices and the core need this long to show a trouble again."""


def key_of(kind: AlarmKind, subject: str = "") -> str:
    return f"{kind}:{subject}" if subject else kind


@dataclass(frozen=True, slots=True)
class Condition:
    """Something that is wrong at this moment."""

    kind: AlarmKind
    text: str
    subject: str = ""
    causes: tuple[str, ...] = ()
    """Keys of troubles that would explain it, beside those that its kind lists."""
    marks: frozenset[str] = frozenset()
    """A new mark, such as a second fault on one device, makes it news again."""
    advice: str = ""
    """In place of its kind's."""

    @property
    def key(self) -> str:
        return key_of(self.kind, self.subject)


@dataclass(frozen=True, slots=True)
class Track:
    trouble: Condition
    present_s: float = 0.0
    """Counts down while the trouble is away, so that one which comes and goes still adds up."""
    absent_s: float = 0.0
    due: bool = False

    @property
    def present(self) -> bool:
        return self.absent_s <= 0


@dataclass(frozen=True, slots=True)
class Alarm:
    key: str
    kind: AlarmKind
    severity: Severity
    worst_severity: Severity
    text: str
    raised_unix_s: float
    effects: Mapping[str, str] = field(default_factory=dict)
    """The text of each trouble that it explains, by key."""
    marks: frozenset[str] = frozenset()
    acknowledged_unix_s: float | None = None
    acknowledged_by: str = ""
    cleared_unix_s: float | None = None
    advice: str = ""
    """In place of its kind's."""

    @property
    def acknowledged(self) -> bool:
        return self.acknowledged_unix_s is not None

    @property
    def full_text(self) -> str:
        return " ".join((self.text, *self.effects.values()))

    def described(self, kind: Kind) -> dict[str, Any]:
        """As the HTTP API and the webhook give it."""
        return {
            "key": self.key,
            "kind": self.kind,
            "severity": self.severity if self.cleared_unix_s is None else self.worst_severity,
            "text": self.text,
            "effects": list(self.effects.values()),
            "advice": kind.advice,
            "needs_reset": kind.needs_reset,
            "raised_unix_s": self.raised_unix_s,
            "acknowledged": self.acknowledged,
            "acknowledged_unix_s": self.acknowledged_unix_s,
            "acknowledged_by": self.acknowledged_by,
            "cleared_unix_s": self.cleared_unix_s,
        }


@dataclass(frozen=True, slots=True)
class Board:
    tracks: Mapping[str, Track] = field(default_factory=dict)
    alarms: Mapping[str, Alarm] = field(default_factory=dict)
    history: tuple[Alarm, ...] = ()
    """Those that have ended, newest first."""
    dismissed: Mapping[str, str] = field(default_factory=dict)
    """The text of each latched trouble that was acknowledged and is still being reported."""

    @property
    def active(self) -> list[Alarm]:
        """The gravest first, and among equals those not yet acknowledged, then the newest."""
        return sorted(
            self.alarms.values(), key=lambda a: (-RANK[a.severity], a.acknowledged, -a.raised_unix_s)
        )


class Change(NamedTuple):
    what: Literal["raised", "worsened", "acknowledged", "cleared", "merged"]
    alarm: Alarm


def _follow(
    kinds: Kinds, board: Board, troubles: Mapping[str, Condition], unknown: Collection[str], dt_s: float
) -> dict[str, Track]:
    tracks = {}
    for key, trouble in troubles.items():
        kind, before = kinds[trouble.kind], board.tracks.get(key)
        if kind.enabled and board.dismissed.get(key) != trouble.text:
            present_s = min(before.present_s + dt_s, kind.delay_s) if before else 0.0
            tracks[key] = Track(
                trouble, present_s, 0.0, present_s >= kind.delay_s or bool(before and before.due)
            )
    for key, track in board.tracks.items():
        kind = kinds[track.trouble.kind]
        if key in troubles or not kind.enabled:
            continue
        if not track.due:
            if track.present_s > dt_s:
                tracks[key] = Track(track.trouble, track.present_s - dt_s, track.absent_s + dt_s)
        elif kind.latched or key in unknown:
            tracks[key] = track
        elif track.absent_s + dt_s < kind.clear_s:
            tracks[key] = replace(track, absent_s=track.absent_s + dt_s)
    return tracks


def _cause(kinds: Kinds, tracks: Mapping[str, Track], key: str, is_alarm: bool) -> str | None:
    trouble = tracks[key].trouble
    found = [cause for cause in (*trouble.causes, *kinds[trouble.kind].causes) if cause in tracks]
    # A passing glitch may explain a new trouble, but must not swallow an alarm that already stands.
    candidates = [cause for cause in found if tracks[cause].due]
    if not candidates and not is_alarm:
        candidates = [cause for cause in found if tracks[cause].present]
    return candidates[0] if candidates else None


def _group(kinds: Kinds, tracks: dict[str, Track], alarms: Collection[str]) -> dict[str, list[Condition]]:
    """Each root cause with its effects. A due effect makes its causes due, in `tracks`."""
    groups: dict[str, list[Condition]] = {}
    for key, track in list(tracks.items()):
        if not track.due:
            continue
        chain = [key]
        while (cause := _cause(kinds, tracks, chain[-1], chain[-1] in alarms)) and cause not in chain:
            chain.append(cause)
            if not tracks[cause].due:
                tracks[cause] = replace(tracks[cause], due=True)
        if cause:  # Troubles that explain each other: settle on the same one from wherever the walk began.
            chain.append(min(chain[chain.index(cause) :]))
        effects = groups.setdefault(root := chain[-1], [])
        for link in chain:
            if link != root and tracks[link].trouble not in effects:
                effects.append(tracks[link].trouble)
    # An effect that is itself on its way out does not become an alarm when its cause ends first.
    return {
        root: effects
        for root, effects in groups.items()
        if root in alarms or any(tracks[key].present for key in (root, *(effect.key for effect in effects)))
    }


def _revise(
    kinds: Kinds, before: Alarm | None, trouble: Condition, effects: list[Condition], unix_s: float
) -> tuple[Alarm, Change | None]:
    effects = sorted(effects, key=lambda effect: (-RANK[kinds[effect.kind].severity], effect.key))
    severity = max((kinds[part.kind].severity for part in (trouble, *effects)), key=RANK.__getitem__)
    texts = {effect.key: effect.text for effect in effects if effect.kind not in kinds[trouble.kind].sums_up}
    if before is None:
        alarm = Alarm(
            trouble.key, trouble.kind, severity, severity, trouble.text, unix_s, texts, trouble.marks
        )
        alarm = replace(alarm, advice=trouble.advice)
        return alarm, Change("raised", alarm)
    worse = (
        RANK[severity] > RANK[before.severity]
        or (bool(trouble.advice) and not before.advice)
        or not trouble.marks <= before.marks
        or any(
            kinds[e.kind].severity == "critical" and e.key in texts.keys() - before.effects for e in effects
        )
    )
    worst = max(severity, before.worst_severity, key=RANK.__getitem__)
    marks = before.marks | trouble.marks
    alarm = replace(
        before, severity=severity, worst_severity=worst, text=trouble.text, effects=texts, marks=marks
    )
    alarm = replace(alarm, advice=trouble.advice)
    if not worse:
        return alarm, None
    alarm = replace(alarm, acknowledged_unix_s=None, acknowledged_by="")
    return alarm, Change("worsened", alarm)


def step(
    kinds: Kinds,
    board: Board,
    troubles: Iterable[Condition],
    unknown: Collection[str],
    unix_s: float,
    dt_s: float,
) -> tuple[Board, list[Change]]:
    """`unknown` holds the keys that lack a reading: their alarms neither end nor begin."""
    by_key = {trouble.key: trouble for trouble in troubles}
    if not (by_key or board.tracks or board.alarms or board.dismissed):
        return board, []
    tracks = _follow(kinds, board, by_key, unknown, dt_s)
    alarms: dict[str, Alarm] = {}
    changes: list[Change] = []
    for key, effects in _group(kinds, tracks, board.alarms).items():
        alarms[key], change = _revise(kinds, board.alarms.get(key), tracks[key].trouble, effects, unix_s)
        changes += [change] if change else []
    ended = [
        replace(alarm, cleared_unix_s=unix_s) for key, alarm in board.alarms.items() if key not in alarms
    ]
    changes += [Change("merged" if alarm.key in tracks else "cleared", alarm) for alarm in ended]
    dismissed = {
        k: text for k, text in board.dismissed.items() if (k in by_key or k in unknown) and k not in tracks
    }
    return Board(tracks, alarms, (*ended, *board.history)[:HISTORY_KEPT], dismissed), changes


def acknowledge(
    kinds: Kinds, board: Board, keys: Iterable[str], by: str, unix_s: float
) -> tuple[Board, list[Change]]:
    tracks, alarms, dismissed = dict(board.tracks), dict(board.alarms), dict(board.dismissed)
    history, changes = board.history, []
    for key in keys:
        if alarms[key].acknowledged:
            continue
        alarms[key] = alarm = replace(alarms[key], acknowledged_unix_s=unix_s, acknowledged_by=by)
        changes.append(Change("acknowledged", alarm))
        if kinds[alarm.kind].latched:
            del alarms[key], tracks[key]
            dismissed[key] = alarm.text
            history = (replace(alarm, cleared_unix_s=unix_s), *history)[:HISTORY_KEPT]
            changes.append(Change("cleared", history[0]))
    return Board(tracks, alarms, history, dismissed), changes


def after_restart(board: Board) -> Board:
    tracks = {key: replace(t, absent_s=-RESTART_GRACE_S) for key, t in board.tracks.items() if t.due}
    return Board(tracks, {key: alarm for key, alarm in board.alarms.items() if key in tracks}, board.history)


def retimed(board: Board, since_unix_s: float, shift_s: float) -> Board:
    """Move the stamps that were taken from `since_unix_s` on, by a clock that has now been set."""

    def moved(alarm: Alarm) -> Alarm:
        stamps = {
            name: getattr(alarm, name) for name in ("raised_unix_s", "acknowledged_unix_s", "cleared_unix_s")
        }
        return replace(
            alarm, **{n: at + shift_s for n, at in stamps.items() if at is not None and at >= since_unix_s}
        )

    alarms = {key: moved(alarm) for key, alarm in board.alarms.items()}
    return replace(board, alarms=alarms, history=tuple(map(moved, board.history)))
