"""Everything that the control core remembers from one cycle to the next."""

from typing import NamedTuple

from controller.control.ballast_watch import BallastWatch
from controller.control.black_start import BlackStart
from controller.control.dispatch import DispatchState
from controller.control.frequency_source import FrequencyVote
from controller.control.inverter import InverterState
from controller.control.modes import Modes
from controller.control.observation import Observation
from controller.control.observe import Wiring
from controller.control.plan import Plan
from controller.control.potential import Potential
from controller.control.protection import Protection
from controller.control.regulation import Regulation
from controller.control.river import River
from controller.control.status import ControlStatus
from controller.control.turbine import TurbineState
from controller.site.schema import Site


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
