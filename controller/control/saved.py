"""What must outlive a restart: modes, latches, run timers, and what has been counted.

Instants are kept on the village's wall clock, since the monotonic clock starts anew. They are rounded, so the
result changes seldom and the card is written seldom.
"""

from collections.abc import Mapping
from math import inf, isfinite
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from controller.control.dispatch.gensets import GensetRun
from controller.control.dispatch.pumps import PumpState
from controller.control.modes import FEEDER, GENSET, Modes, Override
from controller.control.orders import MAX_OVERRIDE_S
from controller.control.safety.locks import Lock
from controller.control.safety.trips import Cause, Trip
from controller.control.sequences.genset import GensetState, Phase
from controller.control.sequences.turbine import TurbineState
from controller.control.state import State
from controller.errors import InputError
from controller.snapshot import Now

VERSION = 1


class _Saved(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    version: Literal[1]
    monitor: bool = False
    stopped: bool = False
    overrides: dict[str, tuple[bool, float]] = {}
    black_start_held: bool = False
    genset_locked_out: bool = False
    genset_attempts: int = 0
    genset_started_local_s: float | None = None
    genset_stopped_local_s: float | None = None
    turbine_resets_local_s: list[float] = []
    ballast_working_share: float = 1.0
    last_full_local_s: float | None = None
    soc_pct: float | None = None
    pumps: dict[str, tuple[int | None, float]] = {}
    gensets: dict[str, tuple[bool, int, float | None, float | None]] = {}
    """Each of several: locked out, attempts, and when it was started and stopped."""
    other_turbine_resets_local_s: dict[str, list[float]] = {}
    locks: list[Lock] = []
    trips: dict[str, Cause] = {}
    """Those that wait for a person."""
    waiting_feeders: list[str] = []
    other_writer: str = ""


def saved_state(state: State, now: Now) -> dict[str, Any]:
    """What must survive a restart, as plain data for JSON."""

    def local_s(monotonic_s: float, grain_s: int = 10) -> float | None:
        at_s = now.local_s + monotonic_s - now.monotonic_s
        # Rounded up, so that a restart never shortens a minimum run or rest.
        return -(-at_s // grain_s) * grain_s if isfinite(at_s) else None

    genset, battery = state.dispatch.genset, state.dispatch.battery
    soc_pct = battery.remembered_soc_pct
    several: dict[str, Any] = {}
    if "genset" in state.layout.several:
        several["gensets"] = {
            name: [
                each.phase is Phase.LOCKED_OUT,
                each.attempts,
                local_s(each.started_s),
                local_s(each.stopped_s),
            ]
            for name, (each, _, _) in state.dispatch.gensets.items()
        }
    if state.other_turbines:
        several["other_turbine_resets_local_s"] = {
            name: [local_s(at_s) for at_s in each.resets_s] for name, each in state.other_turbines.items()
        }
    for_people = {
        "locks": [list(lock) for lock in state.modes.locks],
        "trips": {name: trip.cause.value for name, trip in state.trips.items() if trip.waits},
        "waiting_feeders": sorted(state.waiting_feeders),
        "other_writer": state.modes.other_writer,
    }
    several |= {key: value for key, value in for_people.items() if value}
    return several | {
        "version": VERSION,
        "monitor": state.modes.monitor,
        "stopped": state.modes.stopped,
        "overrides": {key: [kept.on, local_s(kept.until_s)] for key, kept in state.modes.overrides.items()},
        "black_start_held": state.black_start.held,
        "genset_locked_out": genset.phase is Phase.LOCKED_OUT,
        "genset_attempts": genset.attempts,
        "genset_started_local_s": local_s(genset.started_s),
        "genset_stopped_local_s": local_s(genset.stopped_s),
        "turbine_resets_local_s": [local_s(at_s) for at_s in state.turbine.resets_s],
        "ballast_working_share": round(state.ballast.working_share, 2),
        "last_full_local_s": local_s(battery.last_full_s, 3600),
        "soc_pct": None if soc_pct is None else float(int(soc_pct)),
        "pumps": {
            name: [pump.day, round(pump.delivered_kwh, 1)] for name, pump in state.dispatch.pumps.items()
        },
    }


def restore(state: State, saved: Mapping[str, Any], now: Now) -> State:
    """Put saved data into a new state. Raises `InputError` if it cannot be read."""
    try:
        kept = _Saved.model_validate(saved)
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(
            f"saved control state: {place} cannot be read; it is damaged or from a newer release. "
            "Check the mode and any latched stop before going on."
        ) from None

    def past_s(local_s: float | None) -> float:
        return -inf if local_s is None else now.monotonic_s - max(0.0, now.local_s - local_s)

    site, decided = state.site, state.dispatch
    known = {FEEDER + name for name in site.feeders} | ({GENSET} if site.genset else set())
    overrides = {
        key: Override(on, now.monotonic_s + min(until_s - now.local_s, MAX_OVERRIDE_S))
        for key, (on, until_s) in kept.overrides.items()
        if key in known and until_s > now.local_s
    }

    def genset_of(
        locked_out: bool, attempts: int, started_s: float | None, stopped_s: float | None
    ) -> GensetState:
        return GensetState(
            phase=Phase.LOCKED_OUT if locked_out else Phase.UNKNOWN,
            started_s=past_s(started_s),
            stopped_s=past_s(stopped_s),
            attempts=attempts,
            reason="The genset is locked out until it is reset" if locked_out else "",
        )

    genset = genset_of(
        kept.genset_locked_out, kept.genset_attempts, kept.genset_started_local_s, kept.genset_stopped_local_s
    )
    gensets = {name: GensetRun(genset_of(*each)) for name, each in kept.gensets.items()}
    other_turbines = {
        name: TurbineState(resets_s=tuple(map(past_s, times_s)))
        for name, times_s in kept.other_turbine_resets_local_s.items()
    }
    battery = decided.battery._replace(remembered_soc_pct=kept.soc_pct)
    if kept.last_full_local_s is not None:
        battery = battery._replace(last_full_s=past_s(kept.last_full_local_s))
    pumps = {
        name: PumpState(*kept.pumps[name]) if name in kept.pumps else pump
        for name, pump in decided.pumps.items()
    }
    return state._replace(
        modes=Modes(kept.monitor, kept.stopped, overrides, tuple(kept.locks), kept.other_writer),
        trips={name: Trip(cause) for name, cause in kept.trips.items()},
        waiting_feeders=frozenset(site.feeders.keys() & set(kept.waiting_feeders)),
        dispatch=decided._replace(genset=genset, battery=battery, pumps=pumps, gensets=gensets),
        other_turbines=other_turbines,
        black_start=state.black_start._replace(held=kept.black_start_held),
        turbine=state.turbine._replace(resets_s=tuple(map(past_s, kept.turbine_resets_local_s))),
        ballast=state.ballast._replace(working_share=kept.ballast_working_share),
    )
