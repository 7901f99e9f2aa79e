"""Times, spans and names as an operator reads them."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from controller.site.schema import Site

WORSE = "Worse: "
"""Before the words of an alarm that was already raised, in the log."""

_EPOCH = datetime(1970, 1, 1)


def local_time(local_s: float) -> datetime:
    return _EPOCH + timedelta(seconds=local_s)


def span(duration_s: float) -> str:
    """Such as "45 s", "20 min", "1 h 30 min" or "3 days"."""
    if round(duration_s) < 60:
        return f"{duration_s:.0f} s"
    hours, minutes = divmod(round(duration_s / 60), 60)
    if hours >= 48:
        return f"{hours // 24} days"
    return " ".join(f"{count} {unit}" for count, unit in ((hours, "h"), (minutes, "min")) if count)


def listed(names: Sequence[str]) -> str:
    """Names may hold commas themselves, and are then kept apart by semicolons."""
    if any("," in name for name in names):
        return "; ".join(names)
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def sentence(text: str) -> str:
    text = text.strip()
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?", "!")) or not text else ".")


def counted(count: int, one: str, many: str) -> str:
    return f"{count} {one if count == 1 else many}"


def feeder_label(site: Site, name: str) -> str:
    feeder = site.feeders.get(name)
    return (feeder.label if feeder else "") or name
