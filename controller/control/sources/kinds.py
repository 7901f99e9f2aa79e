"""Every kind of source, by its role."""

from controller.control.sources.common import Kind
from controller.control.sources.genset import GENSET
from controller.control.sources.inverter import INVERTER
from controller.control.sources.turbine import TURBINE
from controller.control.sources.weather import PV, WIND

KINDS: dict[str, Kind] = {"turbine": TURBINE, "pv": PV, "wind": WIND, "genset": GENSET, "inverter": INVERTER}
"""In the order in which power that no instrument accounts for is put down to them."""
