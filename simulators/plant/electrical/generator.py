"""What a turbine and a genset have in common: a rotor, and a way onto the bus."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from controller.site.plant import Genset, Hydro
from simulators.plant.electrical.island import Droop, Shaft
from simulators.plant.port import PlantState, ViolationKind
from simulators.plant.setup import Mismatch

_FULL_VOLTAGE_PU = 0.94


def voltage_pu(speed_pu: float) -> float:
    """Voltage regulators hold volts per hertz below 94 % speed."""
    return speed_pu / _FULL_VOLTAGE_PU if speed_pu < _FULL_VOLTAGE_PU else 1.0


class Surroundings(NamedTuple):
    nominal_hz: float = 50.0
    mismatch: Mismatch = Mismatch()
    record: Callable[[ViolationKind, str], None] = lambda kind, source: None
    """Told of each violation, with the source's name."""


ALONE = Surroundings()


class Generator(ABC):
    def __init__(self, name: str, rating: Hydro | Genset, state: PlantState, around: Surroundings) -> None:
        self.name, self.state, self._around = name, state, around
        self.rated_kw, self.connection = rating.rated_kw, rating.connection
        self.mass = 2 * around.mismatch.inertia * rating.inertia_s * rating.rated_kw / around.nominal_hz
        self.hz = around.nominal_hz
        self.shafts: list[Shaft] = []
        self.droops: list[Droop] = []
        self.closed = self.connection != "changeover"
        """Its contactor."""
        self.accepted = self.connection in ("parallel", "changeover")
        """Nothing but its contactor stands between it and the bus."""

    @property
    @abstractmethod
    def live(self) -> bool:
        """It offers voltage to its contactor."""

    @property
    def on_bus(self) -> bool:
        return self.accepted and self.closed and self.live

    @abstractmethod
    def aim(self) -> None:
        """Take up its setpoints, before it turns with the bus."""

    @abstractmethod
    def turned(self, hz: float, speeding_kw: float) -> None:
        """Show the result. `speeding_kw` went into its rotor, and so not through its terminals."""

    @abstractmethod
    def run_apart(self, steps: int) -> None:
        """Advance while it is off the bus."""

    @abstractmethod
    def protect(self) -> None:
        """Trip on a fault outside the machine."""
