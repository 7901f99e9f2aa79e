"""The generated files, which are committed so that installing them needs no SDK."""

import json
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from dashboards import alerts
from dashboards.boards import battery, devices, fleet, genset, overview, plan, quality, renewables

FOLDER = Path(__file__).parent
BOARDS = (overview, quality, battery, renewables, genset, devices, plan, fleet)


def _text(document: object) -> str:
    return json.dumps(document, cls=JSONEncoder, indent=1, sort_keys=True) + "\n"


def generate() -> dict[Path, str]:
    boards = [module.build().build() for module in BOARDS]
    files = {FOLDER / "json" / f"{board.uid}.json": _text(board) for board in boards}
    return files | {FOLDER / "provisioning/alerting/mebrat.json": _text(alerts.build())}
