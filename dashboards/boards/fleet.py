from controller.telemetry.measurements import ENERGY, HEALTH, PLANT, SITE
from dashboards import influxql as q
from dashboards import panels as p
from dashboards.boards.devices import active_alarms
from dashboards.frame import Board, board, uid_of


def _linked(table: p.Panel, name: str) -> p.Panel:
    url = f"/d/{uid_of(name)}?var-site=${{__value.raw:percentencode}}&${{datasource:queryparam}}"
    return p.override(table, "site", links=[{"title": "Open this site", "url": url}])


def build() -> Board:
    heard = q.select(HEALTH, q.latest(alarm_level="Worst alarm"), "site", during="time <= now()")
    contact = p.rows(
        "Last heard",
        heard,
        "Every site that has ever written, with its worst alarm at that time.",
        time="Heard",
        states={"Worst alarm": p.SEVERITIES},
        units={"Heard": "dateTimeFromNow"},
    )
    now = q.select(SITE, q.latest(frequency_hz="Frequency", load_kw="Load", soc_pct="Charge"), "site")
    account = {
        "Delivered": ('sum("load_kwh")', "kwatth"),
        "Unserved": (q.UNSERVED_PCT, "percent"),
        "Renewable": (q.RENEWABLE_PCT, "percent"),
        "Fuel": ('sum("fuel_l")', "litre"),
        "Bus live": (q.AVAILABILITY_PCT, "percent"),
        "Blackouts": ('sum("blackouts")', "none"),
        "Frequency within 2 %": (q.within_pct("frequency", "narrow"), "percent"),
    }
    accounts = p.rows(
        "Account of the time range",
        q.growth(ENERGY, {title: expression for title, (expression, _) in account.items()}, "site"),
        units={title: unit for title, (_, unit) in account.items()},
    )
    live = p.rows("Now", now, units={"Frequency": "hertz", "Load": "kwatt", "Charge": "percent"})
    worst = q.over_time(HEALTH, {"Level": 'max("alarm_level")'}, by="site")
    return board(
        "fleet",
        "Fleet",
        "Every site that writes to this InfluxDB. A site's name leads to its own dashboards.",
        [_linked(contact, "overview"), _linked(p.present(live), "overview")],
        [_linked(active_alarms(), "devices")],
        [_linked(accounts, "overview")],
        [
            p.timeline(
                "Worst alarm", worst, p.SEVERITIES, "A gap is time for which the site has sent nothing."
            )
        ],
        [
            p.chart("Load", "kwatt", q.over_time(SITE, q.means(load_kw="kW"), by="site")),
            p.chart("State of charge", "percent", q.over_time(SITE, q.means(soc_pct="%"), by="site")),
            p.chart("Fuel in the tank", "percent", q.over_time(PLANT, q.means(fuel_pct="%"), by="site")),
        ],
        many_sites=True,
    ).refresh("5m")
