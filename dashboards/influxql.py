"""InfluxQL queries. They keep to what InfluxDB 1.6, 2.x and 3 have in common."""

from collections.abc import Mapping
from typing import NamedTuple

from controller.telemetry import measurements as names

THIS_SITE = '"site" =~ /^${site:regex}$/'
"""A regular expression, as that is the one form in which Grafana escapes any name for InfluxQL."""

Columns = Mapping[str, str]
"""The title of each column, and its expression."""

# Twice the time between samples, so that a bucket is empty only when samples are missing.
_SHORTEST_BUCKETS = {names.SITE: "2s", names.PLANT: "20s", names.DEVICE: "1m", names.FORECAST: "1h"}
_USUAL_SHORTEST_BUCKET = "2m"


class Query(NamedTuple):
    text: str
    legend: str = "$col"
    shortest_bucket: str | None = None


def _select(columns: Columns, source: str, *conditions: str, by: str = "") -> str:
    listed = ", ".join(f'{expression} AS "{title}"' for title, expression in columns.items())
    where = " AND ".join(filter(None, conditions))
    return f"SELECT {listed} FROM {source} WHERE {where}" + (f" GROUP BY {by}" if by else "")


def _tags(*tags: str) -> str:
    return ", ".join(f'"{tag}"' for tag in tags if tag)


def means(**fields: str) -> Columns:
    """Columns from field="Title"."""
    return {title: f'mean("{field}")' for field, title in fields.items()}


def latest(**fields: str) -> Columns:
    return {title: f'last("{field}")' for field, title in fields.items()}


def over_time(measurement: str, columns: Columns, by: str = "", where: str = "") -> Query:
    """Aggregates in buckets that suit the zoom. A gap in the samples stays a gap."""
    groups = ", ".join(filter(None, ("time($__interval)", _tags(by))))
    text = _select(columns, f'"{measurement}"', THIS_SITE, where, "$timeFilter", by=groups)
    legend = "$col" if not by else f"$tag_{by}" if len(columns) == 1 else f"$tag_{by}: $col"
    return Query(f"{text} fill(null)", legend, _SHORTEST_BUCKETS.get(measurement, _USUAL_SHORTEST_BUCKET))


def select(
    measurement: str, columns: Columns, *by: str, where: str = "", during: str = "$timeFilter"
) -> Query:
    """Aggregates over the whole range, or else the samples as they are."""
    return Query(_select(columns, f'"{measurement}"', THIS_SITE, where, during, by=_tags(*by)))


def newest_first(measurement: str, columns: Columns, where: str = "", limit: int = 200) -> Query:
    return Query(f"{select(measurement, columns, where=where).text} ORDER BY time DESC LIMIT {limit}")


def growth(measurement: str, columns: Columns, *by: str, bucket: str = "") -> Query:
    """How much counters grew. Write each as sum("counter") in the expressions.

    Steps are added up one by one, because a counter starts again at zero on a new card.
    """
    counters = dict.fromkeys(name for expression in columns.values() for name in expression.split('"')[1::2])
    steps = {counter: f'non_negative_difference("{counter}")' for counter in counters}
    inner = _select(steps, f'"{measurement}"', THIS_SITE, "$timeFilter", by="*")
    groups = ", ".join(filter(None, (bucket and f"time({bucket})", _tags(*by))))
    legend = f"$tag_{by[-1]}" if by and len(columns) == 1 else "$col"
    return Query(_select(columns, f"({inner})", "$timeFilter", by=groups), legend)


def sums(**counters: str) -> Columns:
    return {title: f'sum("{counter}")' for counter, title in counters.items()}


def active_alarms() -> Query:
    """An active alarm is written every minute, and once more with level 0 when it clears."""
    fields = {"level": "Severity", "text": "What", "advice": "What to do", "acknowledged": "Acknowledged"}
    inner = select(names.ALARM, {field: f'last("{field}")' for field in fields}, "site", "alarm")
    columns = {title: f'"{field}"' for field, title in fields.items()}
    return Query(_select(columns, f"({inner.text})", '"level" > 0', by=_tags("site", "alarm")))


def of_all_sites(query: Query) -> Query:
    """For an alert rule, which has no variables."""
    return query._replace(text=query.text.replace(f"{THIS_SITE} AND ", ""))


def _share(part: str, whole: str) -> str:
    return f"100 * {part} / {whole}"


def within_pct(quantity: str, band: str) -> str:
    """The share of EN 50160's windows, of "frequency" or "voltage", in its "narrow" or "wide" band."""
    return _share(f'sum("{quantity}_within_{band}")', f'sum("{quantity}_windows")')


AVAILABILITY_PCT = _share('sum("energised_s")', 'sum("observed_s")')
UNSERVED_PCT = _share('sum("unserved_kwh")', '(sum("load_kwh") + sum("unserved_kwh"))')
_RENEWABLE_KWH = 'sum("hydro_kwh") + sum("pv_kwh") + sum("wind_kwh") - sum("ballast_kwh")'
RENEWABLE_PCT = _share(f"({_RENEWABLE_KWH})", f'({_RENEWABLE_KWH} + sum("genset_kwh"))')
FREQUENCY_OUTSIDE_PCT = _share(
    '(sum("frequency_windows") - sum("frequency_within_narrow"))', 'sum("frequency_windows")'
)
"""InfluxDB takes 0 / 0 for 0, so a bus that was dead all week counts as no excursion here."""
