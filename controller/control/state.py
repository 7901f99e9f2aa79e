"""Everything that the control core remembers from one cycle to the next."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from controller.control.crosscheck.check import CrossCheck
from controller.control.dispatch.energy import DispatchState
from controller.control.dispatch.input_limit import InputLimit
from controller.control.frequency.protection import Protection
from controller.control.frequency.regulation import Regulation
from controller.control.layout import Layout, layout_of
from controller.control.modes import Modes
from controller.control.plan import Plan
from controller.control.safety.trips import Trips
from controller.control.sensing.ballast_watch import BallastWatch
from controller.control.sensing.frequency_source import FrequencyVote
from controller.control.sensing.live_contact import ContactTest
from controller.control.sensing.observation import Observation
from controller.control.sensing.potential import Potential
from controller.control.sensing.river import River
from controller.control.sensing.valve_advice import ValveAdvice
from controller.control.sensing.wiring import Wiring
from controller.control.sequences.black_start import BlackStart
from controller.control.sequences.changeover import ChangeoverState
from controller.control.sequences.gate_motor import GateDrive
from controller.control.sequences.inverter import InverterState
from controller.control.sequences.turbine import TurbineState
from controller.control.sources.reports import NO_BELIEFS, Beliefs
from controller.control.status import ControlStatus
from controller.records import wide
from controller.site.schema import Site


@wide
class State(NamedTuple):
    site: Site
    at_s: float
    dispatch: DispatchState
    modes: Modes = Modes()
    wiring: Wiring = Wiring()
    vote: FrequencyVote = FrequencyVote()
    potential: Potential = Potential()
    river: River = River()
    ballast: BallastWatch = BallastWatch()
    turbine: TurbineState = TurbineState()
    inverter: InverterState = InverterState()
    black_start: BlackStart = BlackStart()
    protection: Protection = Protection()
    regulation: Regulation = Regulation()
    plan: Plan | None = None
    dispatch_due: bool = True
    observation: Observation = Observation()
    status: ControlStatus = ControlStatus()
    other_rivers: Mapping[str, River] = MappingProxyType({})
    other_turbines: Mapping[str, TurbineState] = MappingProxyType({})
    other_inverters: Mapping[str, InverterState] = MappingProxyType({})
    """The fields above hold the first machine of each kind, and these the rest. See `machines.py`."""
    beliefs: Beliefs = NO_BELIEFS
    gate_drives: Mapping[str, GateDrive] = MappingProxyType({})
    valves: Mapping[str, ValveAdvice] = MappingProxyType({})
    changeover: ChangeoverState = ChangeoverState()
    input_limit: InputLimit = InputLimit()
    on_bus: tuple[str, ...] = ()
    """The machines that the frequency loop's setpoints are for."""
    pulsing: frozenset[tuple[str, str]] = frozenset()
    trips: Trips = MappingProxyType({})
    waiting_feeders: frozenset[str] = frozenset()
    """Off since a blackout, until a person releases them."""
    cross_check: CrossCheck = CrossCheck()
    """While a figure of the site file seems wrong, `site` has a more careful one."""
    contact_test: ContactTest = ContactTest()

    @property
    def layout(self) -> Layout:
        """How the site's sources are connected."""
        return self.wiring.layout or layout_of(self.site)
