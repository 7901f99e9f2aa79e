"""The words of a message, in its recipient's language and within its length. Translating blocks."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from controller.cycle import Severity
from controller.language import translate
from controller.operator.messages.mailbox import News, by_weight
from controller.operator.words import feeder_label, local_time, span
from controller.site.messages import Recipient
from controller.site.schema import Site
from controller.snapshot import SECONDS_PER_DAY
from controller.telemetry.totals import Totals

LONGEST = 1500
LONGEST_SMS = 400
"""Three parts in Latin letters, six in Amharic."""
_LONGEST_NAME = 40
_NOTICEABLE_S = 600.0
_STALE_BACKUP_S = 2 * SECONDS_PER_DAY
_HEADINGS = {"critical": "Critical alarm", "warning": "Warning", "info": "For your information"}


class Message(NamedTuple):
    title: str
    body: str
    severity: Severity = "info"

    @property
    def text(self) -> str:
        return f"{self.title}\n{self.body}"


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: max(0, length - 3)].rstrip() + "..."


def _one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


class Wording:
    def __init__(self, site: Site, recipient: Recipient) -> None:
        self._village, self._recipient = site.site, recipient
        self._keep = (site.site.name, *site.devices, *(feeder_label(site, name) for name in site.feeders))

    def test(self) -> Message:
        body = self._said("This is a test from Mebrat. Alarms will reach you in this way.", with_english=True)
        return Message(self._title("Test message"), body)

    def compose(self, news: Collection[News], unix_s: float, overflow: int = 0, last: str = "") -> Message:
        """One message for all the news. What does not fit is counted. `last` is a closing remark."""
        ranked = sorted(news, key=by_weight)
        first = ranked[0]
        severity = first.severity if first.is_open else "info"
        title = self._title(_HEADINGS[severity] if first.is_alarm else "Daily summary")
        room = (
            (self._recipient.max_length or (LONGEST_SMS if self._recipient.sms else LONGEST)) - len(title) - 1
        )
        for advised, shown in _shorter_and_shorter(len(ranked)):
            lines = [
                self._told(piece, unix_s, number < advised) for number, piece in enumerate(ranked[:shown])
            ]
            count = len(ranked) - shown + overflow
            ending = [
                self._said(text) for text in (count and f"And {count} more: see the page.", last) if text
            ]
            if len(body := "\n".join([*lines, *ending])) <= room:
                return Message(title, body, severity)
        tail = _cut("".join(f"\n{line}" for line in ending), room // 2)
        return Message(title, _cut(lines[0], room - len(tail)) + tail, severity)

    def _title(self, heading: str) -> str:
        name = _cut(_one_line(self._village.name or self._village.id), _LONGEST_NAME)
        return f"{name}: {self._said(heading)}"

    def _said(self, english: str, with_english: bool = False) -> str:
        english = _one_line(english)
        said = translate(english, self._recipient.language, self._keep)
        return f"{said}\n({english})" if with_english and said != english else said

    def _told(self, news: News, unix_s: float, advised: bool) -> str:
        if not news.is_alarm:
            return self._said(news.text)
        parts = [news.text]
        if news.ended_unix_s is not None:
            duration = span(max(0.0, news.ended_unix_s - news.unix_s))
            parts = ["Ended:", news.text, f"It lasted {duration}."]
        elif by := news.acknowledged_by:
            parts.append(f"Acknowledged by {by}.")
        elif news.hold_s:
            parts.append("Nobody has acknowledged it.")
        if (count := news.times) > 1:
            parts.append(f"It happened {count} times.")
        if advised and news.is_open:
            parts.append(news.advice)
        # The translations are unchecked, so a critical alarm has the English beside it.
        return f"{self._when(news.unix_s, unix_s)} {self._said(' '.join(parts), news.is_urgent)}"

    def _when(self, at_unix_s: float, unix_s: float) -> str:  # English only
        at, now = (local_time(s + self._village.utc_offset_h * 3600) for s in (at_unix_s, unix_s))
        return f"{at:%H:%M}" if at.date() == now.date() else f"{at:%Y-%m-%d %H:%M}"


def _shorter_and_shorter(count: int) -> Iterator[tuple[int, int]]:
    """How many pieces of news have their advice, and how many are shown."""
    yield count, count
    yield 1, count
    for shown in range(min(count, 20), 0, -1):
        yield 0, shown


def summary_text(
    site: Site, totals: Totals, soc_pct: float | None, alarms: int, backup_age_s: float = 0.0
) -> str:
    """A day's account in English, and how things stand now."""
    date = local_time(totals.start_s + site.site.utc_offset_h * 3600).date()
    recorded, supplied = span(totals.observed_s), span(totals.energised_s)
    parts = [f"{date}:"]
    if not totals.observed_s:
        parts.append("Nothing was recorded.")
    else:
        if totals.observed_s < SECONDS_PER_DAY - _NOTICEABLE_S:
            parts.append(f"Only {recorded} was recorded.")
        parts += [f"The power was on for {supplied}.", f"Blackouts: {totals.blackouts}."]
        if totals.unknown_s.get("load", 0.0) > _NOTICEABLE_S:
            parts.append(f"At least {totals.load_kwh:.0f} kWh was delivered.")
        else:
            parts.append(f"{totals.load_kwh:.0f} kWh was delivered.")
        if site.genset:
            parts.append(f"The genset used about {totals.fuel_l:.0f} litres.")
    if soc_pct is not None:
        parts.append(f"The battery is now at {soc_pct:.0f} %.")
    if backup_age_s > _STALE_BACKUP_S:
        age = span(backup_age_s)
        parts.append(f"The last backup is {age} old: check the USB stick.")
    return " ".join([*parts, f"Active alarms: {alarms}."])
