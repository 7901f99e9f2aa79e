"""What Grafana does with the committed files before InfluxDB sees a query, and with an alert's answer."""

import json
import re
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parents[2] / "dashboards"
BOARDS = {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("json/*.json"))}
(_GROUP,) = json.loads((FOLDER / "provisioning/alerting/mebrat.json").read_text())["groups"]
RULES = {rule["uid"]: rule for rule in _GROUP["rules"]}

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
POINTS_ACROSS_A_PANEL = 500


def seconds(duration):
    return int(duration[:-1]) * _SECONDS[duration[-1]]


def escape_regex(name):
    return re.sub(r"[\\^$*+?.()|\[\]{}/]", r"\\\g<0>", name)


def panel_named(board, title):
    (panel,) = (panel for panel in BOARDS[board]["panels"] if panel["title"] == title)
    return panel


class View(NamedTuple):
    """A browser on a dashboard at `now_s`. With no sites, "All" is chosen."""

    server: object
    now_s: int
    sites: tuple[str, ...] = ()
    database: str = "mebrat"

    def ask(self, text, from_s, to_s, shortest_bucket="1s"):
        pattern = "|".join(map(escape_regex, self.sites)) or ".*"
        values = {
            "${site:regex}": f"({pattern})" if len(self.sites) > 1 else pattern,
            "${reading:raw}": "power_w",
            "$timeFilter": f"time >= {from_s * 1000}ms and time <= {to_s * 1000}ms",
            "$__interval": f"{max(seconds(shortest_bucket), (to_s - from_s) // POINTS_ACROSS_A_PANEL)}s",
        }
        filled = re.sub(r"\$\{.*?\}|\$\w+", lambda variable: values[variable[0]], text)
        return self.server.query(filled, self.database)

    def span_s(self, board):
        ends = (BOARDS[board]["time"][end].removeprefix("now") or "0s" for end in ("from", "to"))
        return tuple(self.now_s + seconds(end) for end in ends)

    def rows(self, board, panel, target):
        recent = panel.get("timeFrom")
        span_s = (self.now_s - seconds(recent), self.now_s) if recent else self.span_s(board)
        return self.ask(target["query"], *span_s, panel.get("interval", "1s"))

    def shown(self, board, title):
        panel = panel_named(board, title)
        return [row for target in panel["targets"] for row in self.rows(board, panel, target)]

    def number(self, board, title):
        (row,) = self.shown(board, title)
        (value,) = (value for column, value in row.items() if column != "time")
        return value

    def judge(self, uid):
        """Whether the rule's condition holds, for each set of labels that has a number."""
        query, reduce, threshold = RULES[uid]["data"]
        assert (reduce["model"]["reducer"], reduce["model"]["settings"]) == ("last", {"mode": "dropNN"})
        text, from_s = query["model"]["query"], self.now_s - query["relativeTimeRange"]["from"]
        column, last = columns_of(text)[0], {}
        for row in self.ask(text, from_s, self.now_s):
            if row[column] is not None:
                last[tuple(row[tag] for tag in ("site", "alarm") if tag in row)] = row[column]
        evaluator = threshold["model"]["conditions"][0]["evaluator"]
        holds = {
            "lt": lambda value, limit: value < limit,
            "gt": lambda value, limit: value > limit,
            "within_range": lambda value, low, high: low < value < high,
        }[evaluator["type"]]
        return {labels: holds(value, *evaluator["params"]) for labels, value in last.items()}

    def firing(self, uid):
        return {labels for labels, fires in self.judge(uid).items() if fires}


def columns_of(text):
    return re.findall(r' AS "(.*?)"', text.partition(" FROM ")[0])
