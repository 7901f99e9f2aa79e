"""Everything that the control core remembers from one cycle to the next."""

from typing import NamedTuple

from controller.control.dispatch.energy import DispatchState
from controller.control.frequency.protection import Protection
from controller.control.frequency.regulation import Regulation
from controller.control.modes import Modes
from controller.control.plan import Plan
from controller.control.sensing.ballast_watch import BallastWatch
from controller.control.sensing.frequency_source import FrequencyVote
from controller.control.sensing.observation import Observation
from controller.control.sensing.observe import Wiring
from controller.control.sensing.potential import Potential
from controller.control.sensing.river import River
from controller.control.sequences.black_start import BlackStart
from controller.control.sequences.inverter import InverterState
from controller.control.sequences.turbine import TurbineState
from controller.control.status import ControlStatus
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
