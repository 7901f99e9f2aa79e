"""AC-coupled PV as an actuator, although neither its inverters' rating nor the sun's strength is known.

The limit moves by as much as the frequency loop moves its setpoint, and the setpoint is kept near the
measured output. So a wrong rating changes only the loop's gain. How much more the sun would give is found by
asking for a little more.
"""

from typing import NamedTuple

from controller.control.numbers import Stall, clamp, smooth

_PROBE_RATIO = 0.03
_FOLLOW_S = 2.0


class Curtailment(NamedTuple):
    limit_kw: float
    """Against the site file's rating, whatever the inverters make of that."""
    setpoint_kw: float
    stall: Stall = Stall()


class Room(NamedTuple):
    """Where PV stands as a cycle begins, and how far it may be raised."""

    setpoint_kw: float
    high_kw: float
    held: Curtailment | None


def room_for_pv(rated_kw: float, held: Curtailment | None, output_kw: float, dt_s: float) -> Room:
    """The range of power that the fast loop may ask of PV, which shows no potential while it is limited."""
    output_kw = max(output_kw, 0.0)
    if held is None or held.stall.stalled or held.limit_kw >= rated_kw:
        return Room(output_kw, output_kw, None)
    probe_kw = _PROBE_RATIO * rated_kw
    stall = held.stall.watch(held.setpoint_kw >= output_kw + probe_kw * 2 / 3, output_kw, probe_kw / 3, dt_s)
    setpoint_kw = min(smooth(held.setpoint_kw, output_kw, dt_s, _FOLLOW_S), output_kw + probe_kw)
    return Room(setpoint_kw, output_kw + probe_kw, held._replace(stall=stall))


def curtail(rated_kw: float, room: Room, setpoint_kw: float) -> Curtailment | None:
    """`setpoint_kw` is where the loop has put it. None if PV may run free."""
    if room.held is None:
        return (
            Curtailment(min(setpoint_kw, 0.99 * rated_kw), setpoint_kw)
            if setpoint_kw < room.high_kw - 1e-6
            else None
        )
    limit_kw = clamp(room.held.limit_kw + setpoint_kw - room.setpoint_kw, 0.0, rated_kw)
    return Curtailment(limit_kw, setpoint_kw, room.held.stall)
