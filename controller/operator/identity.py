"""What `status` and `report` need to know of a site. The controller leaves it in the state directory."""

from dataclasses import dataclass
from typing import Literal

from controller.operator.words import feeder_label
from controller.site.schema import Site

FILE_NAME = "site.json"


@dataclass(frozen=True, slots=True)
class Identity:
    version: Literal[1]
    id: str
    name: str
    utc_offset_h: float
    frequency_hz: float
    voltage_v: float
    equipment: tuple[str, ...]
    """Of hydro, pv, wind, the other kinds of source, genset, battery and ballast."""
    feeder_labels: dict[str, str]
    page_url: str = ""


def identity_of(site: Site, page_url: str = "") -> Identity:
    village = site.site
    present = {
        "hydro": site.hydro,
        "pv": site.pv,
        "wind": site.wind_turbine,
        **site.other_sources,
        "genset": site.genset,
        "battery": site.battery,
        "ballast": site.ballast,
    }
    return Identity(
        version=1,
        id=village.id,
        name=village.name or village.id,
        utc_offset_h=village.utc_offset_h,
        frequency_hz=village.frequency_hz,
        voltage_v=village.voltage_v,
        equipment=tuple(name for name, equipment in present.items() if equipment),
        feeder_labels={name: feeder_label(site, name) for name in site.feeders},
        page_url=page_url,
    )


def url_of(host: str, port: int) -> str:
    """Where a page that listens on this address is reached from this computer."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
