"""Every kind of source, by its role. One with an `OtherSource` section is found by its module's name."""

from importlib import import_module

from controller.control.sources.common import Kind
from controller.control.sources.genset import GENSET
from controller.control.sources.inverter import INVERTER
from controller.control.sources.turbine import TURBINE
from controller.control.sources.weather import PV, WIND
from controller.site.sources import OTHER_ROLES

KINDS: dict[str, Kind] = {
    "turbine": TURBINE,
    "pv": PV,
    "wind": WIND,
    **{role: import_module(f"{__package__}.{role}").KIND for role in OTHER_ROLES},
    "genset": GENSET,
    "inverter": INVERTER,
}
"""In the order in which power that no instrument accounts for is put down to them."""
