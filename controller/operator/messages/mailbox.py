"""What waits to be told to one person, and when it is due. Pure.

A mailbox holds the latest news of each alarm, not a queue of messages. So a storm or a long outage ends in
one message, which says what is true when it is sent.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from controller.cycle import Severity
from controller.operator.alarms.engine import Change
from controller.operator.alarms.kinds import RANK
from controller.site.messages import Recipient

MOST_NEWS = 100
GATHER_CRITICAL_S = 5.0
GATHER_S = 30.0
"""Alarms come in groups, so the first waits a little for the others."""
CRITICAL_GAP_S = 60.0
KEPT_FOR_CRITICAL = 0.25


@dataclass(frozen=True, slots=True)
class News:
    """An alarm as it now stands, or a summary."""

    text: str
    unix_s: float
    """When it began."""
    severity: Severity = "info"
    advice: str = ""
    is_alarm: bool = True
    times: int = 1
    """How often it was raised since this person last heard of it. 0 if only its end is news."""
    ended_unix_s: float | None = None
    acknowledged_by: str = ""
    waiting_since_s: float = 0.0
    hold_s: float = 0.0
    """How long it waits for somebody else to acknowledge it."""

    @property
    def is_open(self) -> bool:
        return self.is_alarm and self.ended_unix_s is None and not self.acknowledged_by

    @property
    def is_urgent(self) -> bool:
        return self.is_open and self.severity == "critical"


@dataclass(frozen=True, slots=True)
class Mailbox:
    news: Mapping[str, News] = field(default_factory=dict)
    """By the alarm's key."""
    told: frozenset[str] = frozenset()
    """The alarms that this person knows of, and whose end is therefore news."""
    overflow: int = 0
    """How many pieces of news found no room. The next message counts them."""
    sent_unix_s: float | None = None
    day: int = 0
    sent_that_day: int = 0

    def sent_on(self, day: int) -> int:
        return self.sent_that_day if day == self.day else 0


def _has_passed(wait_s: float, since_unix_s: float | None, unix_s: float) -> bool:
    # A clock that was set back must not hold a message for as long as it was wrong.
    return since_unix_s is None or not 0 <= unix_s - since_unix_s < wait_s


def _is_released(news: News, unix_s: float) -> bool:
    return _has_passed(news.hold_s, news.waiting_since_s, unix_s)


def by_weight(news: News) -> tuple[bool, bool, int, float]:
    """For sorting: what needs a person first, then the gravest, then the newest."""
    return not news.is_open, not news.is_alarm, -RANK[news.severity], -news.unix_s


def put(box: Mailbox, key: str, news: News | None) -> Mailbox:
    """Replace or remove what waits under a key. A full mailbox gives up its lightest news, and counts it."""
    waiting = {k: n for k, n in box.news.items() if k != key} | ({key: news} if news else {})
    if len(waiting) <= MOST_NEWS:
        return replace(box, news=waiting)
    del waiting[max(waiting, key=lambda k: by_weight(waiting[k]))]
    return replace(box, news=waiting, overflow=box.overflow + 1)


def note(box: Mailbox, recipient: Recipient, change: Change, advice: str, unix_s: float) -> Mailbox:
    """Take in a change of an alarm."""
    what, alarm = change
    key, waiting = alarm.key, box.news.get(alarm.key)
    if what in ("raised", "worsened"):
        if RANK[alarm.severity] < RANK[recipient.min_severity]:
            return box
        news = News(alarm.full_text, alarm.raised_unix_s, alarm.severity, advice)
        news = replace(news, waiting_since_s=unix_s, hold_s=recipient.after_s)
        if waiting:
            news = replace(news, times=max(1, waiting.times + (what == "raised")))
            # Its wait goes on, so that an alarm which keeps changing is not put off for ever.
            if waiting.is_open or not recipient.after_s:
                news = replace(news, waiting_since_s=waiting.waiting_since_s)
        return put(box, key, news)
    if what == "merged":  # The alarm that explains it tells of it now.
        return replace(put(box, key, None), told=box.told - {key})
    if waiting and not _is_released(waiting, unix_s):
        box, waiting = put(box, key, None), None
    # Only a person who was called on as the second needs to hear that somebody has answered.
    if waiting is None and (key not in box.told or (what == "acknowledged" and not recipient.after_s)):
        return box
    news = waiting or News(
        alarm.text, alarm.raised_unix_s, alarm.worst_severity, times=0, waiting_since_s=unix_s
    )
    if what == "acknowledged":
        return put(box, key, replace(news, acknowledged_by=alarm.acknowledged_by or "?"))
    return put(box, key, replace(news, ended_unix_s=unix_s))


def released(box: Mailbox, unix_s: float) -> dict[str, News]:
    """All that the next message would tell."""
    return {key: news for key, news in box.news.items() if _is_released(news, unix_s)}


def cap_for(recipient: Recipient, urgent: bool) -> int:
    """How many messages a day may have gone, this one included."""
    cap = recipient.daily_cap
    return cap if urgent or cap == 1 else cap - max(1, int(cap * KEPT_FOR_CRITICAL))


def due(box: Mailbox, recipient: Recipient, gap_s: float, unix_s: float, day: int) -> dict[str, News]:
    """What to send now, if anything."""
    ready = released(box, unix_s)
    urgent = any(news.is_urgent for news in ready.values())
    gather_s, gap_s = (GATHER_CRITICAL_S, min(gap_s, CRITICAL_GAP_S)) if urgent else (GATHER_S, gap_s)
    may_go = (
        box.sent_on(day) < cap_for(recipient, urgent)
        and _has_passed(gap_s, box.sent_unix_s, unix_s)
        and any(_has_passed(gather_s, news.waiting_since_s, unix_s) for news in ready.values())
    )
    return ready if may_go else {}


def delivered(box: Mailbox, sent: Mapping[str, News], overflow: int, unix_s: float, day: int) -> Mailbox:
    """After a message has gone. News that changed while it was on its way still waits."""
    standing: Collection[str] = [key for key, n in sent.items() if n.is_alarm and n.ended_unix_s is None]
    return Mailbox(
        news={key: news for key, news in box.news.items() if sent.get(key) != news},
        told=box.told.difference(sent).union(standing),
        overflow=box.overflow - overflow,
        sent_unix_s=unix_s,
        day=day,
        sent_that_day=box.sent_on(day) + 1,
    )
