"""Alert rules, in the form of Grafana's provisioning files. Each gives one alert for each site.

A site knows its own limits and raises its own alarms, which these rules pass on. The rest are what a site
cannot tell: that it is silent, and how a day or a week went.
"""

from typing import Any, NamedTuple

from controller.telemetry.measurements import ALARM, ENERGY, HEALTH
from dashboards import influxql as q
from dashboards.frame import DATASOURCE_UID
from dashboards.panels import Target

HOUR_S, DAY_S = 3600, 86_400
ALARM_MEMORY_S = HOUR_S + 900
"""When a site falls silent, its alarms stand until its silence has been reported."""
SITE = "{{ $labels.site }}"

# Buckets end at this moment, so the last is the whole of the last hour. A site that wrote at all in the
# month gets a 0 for it; asking only about the last hour would leave the silent site out of the answer.
HEARD = q.Query(
    f'SELECT count("cycles") AS "Heard" FROM "{HEALTH}" WHERE time > now() - 30d AND time < now() '
    'GROUP BY time(1h, now()), "site" fill(0)'
)
ALARM_LEVELS = q.select(ALARM, q.latest(level="Level"), "site", "alarm")


class Rule(NamedTuple):
    name: str
    title: str
    query: q.Query
    range_s: int
    fires_if: tuple[str, list[float]]
    lasting: str
    severity: str
    summary: str
    advice: str
    without_data: str = "OK"


RULES = (
    Rule(
        "silent",
        "Site silent",
        HEARD,
        30 * DAY_S,
        ("lt", [1]),
        "0s",
        "critical",
        f"{SITE} has sent nothing for an hour.",
        "Ask someone there whether the lights are on. If they are, it is the uplink or the controller.",
        without_data="NoData",
    ),
    Rule(
        "critical-alarm",
        "Critical alarm",
        ALARM_LEVELS,
        ALARM_MEMORY_S,
        ("gt", [2.5]),
        "0s",
        "critical",
        f"{SITE} has the critical alarm {{{{ $labels.alarm }}}}.",
        'The dashboard "Devices and alarms" says what to do.',
    ),
    Rule(
        "standing-warning",
        "Warning left standing",
        ALARM_LEVELS,
        ALARM_MEMORY_S,
        ("within_range", [1.5, 2.5]),
        "6h",
        "warning",
        f"{SITE} has had the warning {{{{ $labels.alarm }}}} for six hours.",
        'The dashboard "Devices and alarms" says what to do.',
    ),
    Rule(
        "unserved",
        "Demand unserved",
        q.growth(ENERGY, {"Unserved": q.UNSERVED_PCT}, "site"),
        DAY_S,
        ("gt", [10]),
        "1h",
        "warning",
        f"{SITE} left over 10 % of the last day's demand unserved.",
        'See which feeders were off in "Overview", and whether the river, the sun or the fuel ran short.',
    ),
    Rule(
        "frequency",
        "Frequency quality",
        q.growth(ENERGY, {"Outside": q.FREQUENCY_OUTSIDE_PCT}, "site"),
        7 * DAY_S,
        ("gt", [5]),
        "1h",
        "warning",
        f"At {SITE}, frequency was more than 2 % off for over 5 % of the week, which is EN 50160's limit.",
        'See when it strays in "Frequency and supply quality", and check the governor and the ballast.',
    ),
)


def _expression(ref_id: str, **model: object) -> dict[str, Any]:
    return {"refId": ref_id, "datasourceUid": "__expr__", "model": {"refId": ref_id, **model}}


def _provisioned(rule: Rule) -> dict[str, Any]:
    comparison, limits = rule.fires_if
    return {
        "uid": f"mebrat-{rule.name}",
        "title": rule.title,
        "condition": "C",
        "data": [
            {
                "refId": "A",
                "datasourceUid": DATASOURCE_UID,
                "relativeTimeRange": {"from": rule.range_s, "to": 0},
                "model": Target(q.of_all_sites(rule.query)).build(),
            },
            _expression("B", type="reduce", expression="A", reducer="last", settings={"mode": "dropNN"}),
            _expression(
                "C",
                type="threshold",
                expression="B",
                conditions=[{"evaluator": {"type": comparison, "params": limits}}],
            ),
        ],
        "for": rule.lasting,
        "noDataState": rule.without_data,
        # A dead InfluxDB is one cause, so only the rule for silence reports it.
        "execErrState": "KeepLast" if rule.without_data == "OK" else "Error",
        "labels": {"severity": rule.severity},
        "annotations": {"summary": rule.summary, "description": rule.advice},
    }


def build() -> dict[str, Any]:
    group = {"orgId": 1, "name": "Sites", "folder": "Mebrat", "interval": "2m"}
    return {"apiVersion": 1, "groups": [group | {"rules": [_provisioned(rule) for rule in RULES]}]}
