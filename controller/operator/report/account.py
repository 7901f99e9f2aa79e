"""The figures of a report, worked out from the store's ledger."""

from collections import Counter
from typing import Any, NamedTuple

from controller.operator.identity import Identity
from controller.operator.report.period import Period
from controller.operator.words import WORSE, local_time
from controller.site.sources import OTHER_ROLES, other_label
from controller.telemetry.store.reader import StoreReader
from controller.telemetry.totals import FeederTotals, Quality, Totals

NARROW_SHARE_PCT = 95.0
"""EN 50160 asks an island's 10 s means to be within 2 % for this much of a week, and within 15 % always."""
SOURCES = {
    "hydro": "Hydro",
    "pv": "Solar",
    "wind": "Wind",
    **{role: other_label(role) for role in OTHER_ROLES},
    "genset": "Genset",
}
Figures = dict[str, float | None]

_WEEK_DAYS = 7
_ALARMS_READ = 5000


class Account(NamedTuple):
    identity: Identity
    period: Period
    elapsed_s: float
    """How much of the period lies in the past."""
    total: Totals
    steps: list[Totals]
    """By hour for a day, by day for a month."""
    alarms: list[tuple[str, int]]
    """Each alarm's latest words and how often it was raised, the most frequent first."""

    def label(self, step: Totals) -> str:
        start = local_time(step.start_s + self.identity.utc_offset_h * 3600)
        return f"{start:%Y-%m-%d}" if self.period.is_month else f"{start:%Y-%m-%d %H:%M}"

    @property
    def feeder_labels(self) -> dict[str, str]:
        """Those of the site file, and those that were in it at the time."""
        gone = {name: name for name in self.total.feeders if name not in self.identity.feeder_labels}
        return self.identity.feeder_labels | gone

    @property
    def worst_week_pct(self) -> float | None:
        """The least share within the narrow band over any seven days in a row; a day's own, for a day."""
        if not self.period.is_month:
            return share_pct(self.total.frequency.within_narrow, self.total.frequency.windows)
        days = [step.frequency for step in self.steps if step.frequency.windows]
        weeks = [days[first : first + _WEEK_DAYS] for first in range(max(1, len(days) - _WEEK_DAYS + 1))]
        shares = (
            share_pct(sum(d.within_narrow for d in week), sum(d.windows for d in week)) for week in weeks
        )
        return min((share for share in shares if share is not None), default=None)

    @property
    def meets_en_50160(self) -> bool | None:
        if (worst_pct := self.worst_week_pct) is None:
            return None
        return (
            worst_pct >= NARROW_SHARE_PCT and self.total.frequency.within_wide == self.total.frequency.windows
        )


def share_pct(part: float, whole: float) -> float | None:
    return 100 * part / whole if whole > 0 else None


def renewable_pct(ledger: Totals) -> float | None:
    """Of the energy that was put to use. What was burnt in the ballast is no credit to the river."""
    made_kwh = sum(ledger.made_kwh(source) for source in SOURCES if source != "genset")
    renewable_kwh = max(0.0, made_kwh - ledger.ballast_kwh)
    return share_pct(renewable_kwh, renewable_kwh + ledger.genset_kwh)


def _quality(name: str, unit: str, quality: Quality) -> Figures:
    return {
        f"{name}_mean_{unit}": quality.mean,
        f"{name}_min_{unit}": quality.lowest,
        f"{name}_max_{unit}": quality.highest,
        f"{name}_within_narrow_pct": share_pct(quality.within_narrow, quality.windows),
        f"{name}_within_wide_pct": share_pct(quality.within_wide, quality.windows),
    }


def figures_of(ledger: Totals) -> Figures:
    """A span in which nothing was recorded has no figures, which is not the same as zeros."""
    figures: Figures = {
        "supplied_h": ledger.energised_s / 3600,
        "blackouts": ledger.blackouts,
        **{name: getattr(ledger, name) for name in Totals._fields if name.endswith("_kwh")},
        **{f"{role}_kwh": kwh for role, kwh in ledger.others.items()},
        "renewable_fraction_pct": renewable_pct(ledger),
        "fuel_l": ledger.fuel_l,
        "genset_run_h": ledger.genset_run_s / 3600,
        "genset_starts": ledger.genset_starts,
        **_quality("frequency", "hz", ledger.frequency),
        **_quality("voltage", "v", ledger.voltage),
        "pv_partial_h": ledger.partial_s.get("pv", 0.0) / 3600,
    }
    for name, unknown_s in ledger.unknown_s.items():
        if unknown_s >= ledger.observed_s - 1e-3:
            figures |= {key: None for key in figures if key.startswith(name) and key.endswith("_kwh")}
    if not ledger.observed_s:
        figures = dict.fromkeys(figures)
    return _rounded({"recorded_h": ledger.observed_s / 3600, **figures})


def feeder_figures(ledger: Totals, name: str) -> Figures:
    outages, outage_s, unserved_kwh = ledger.feeders.get(name, FeederTotals())
    figures: Figures = {"outages": outages, "outage_h": outage_s / 3600, "unserved_kwh": unserved_kwh}
    return _rounded(figures) if ledger.observed_s else dict.fromkeys(figures)


def _rounded(figures: Figures) -> Figures:
    return {name: None if value is None else round(value, 4) for name, value in figures.items()}


def draw_up(identity: Identity, reader: StoreReader, period: Period, now_unix_s: float) -> Account:
    """Blocks."""
    start_s, end_s = period.start_s, period.end_s
    steps = reader.ledgers(start_s, end_s, period.step_s)
    counts: Counter[str] = Counter()
    words: dict[str, str] = {}
    for event in reader.events(start_s, end_s, ("alarm",), _ALARMS_READ):
        if event.severity != "info":
            counts[event.source] += not event.text.startswith(WORSE)
            words.setdefault(event.source, event.text.removeprefix(WORSE))
    return Account(
        identity,
        period,
        elapsed_s=min(max(now_unix_s - start_s, 0.0), end_s - start_s),
        total=reader.ledger(start_s, end_s),
        steps=[step for step in steps if step.start_s < now_unix_s or step.observed_s],
        alarms=[(words[key], max(count, 1)) for key, count in counts.most_common()],
    )


def summary_of(account: Account) -> dict[str, Any]:
    """What `mebrat report --json` prints."""
    return {
        "site": account.identity.id,
        "period": account.period.name,
        **figures_of(account.total),
        "frequency_meets_en_50160": account.meets_en_50160,
        "feeders": {
            name: {"label": label, **feeder_figures(account.total, name)}
            for name, label in account.feeder_labels.items()
        },
    }
