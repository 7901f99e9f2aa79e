"""Long runs of plant and controller together, and what is worth knowing about them."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

from controller.site import load_site
from simulators.plant.plant import Plant
from simulators.rig import Rig

SAMPLE_S = 0.25


def local_s(month, hour=0.0, day=15):
    return datetime(2026, month, day, tzinfo=UTC).timestamp() + 3600 * hour


def make_rig(site="menko-toli", month=9, hour=3.0, start=None, changes=None, seed=0, **options):
    return Rig(Plant(load_site(site, changes), local_s(month, hour), seed, start=start), **options)


@dataclass
class Account:
    """Sampled from the plant's powers, apart from its own energy counters."""

    kwh: dict = field(default_factory=dict)
    means_hz: list = field(default_factory=list)
    """Of each 10 s in which the bus was live throughout."""
    soc_pct: tuple = (100.0, 0.0)
    voltage_v: tuple = (1e9, 0.0)
    current_a: tuple = (0.0, 0.0)
    clinic_off_s: float = 0.0
    switchings: int = 0

    def share_within(self, low_hz, high_hz):
        return sum(low_hz <= hz <= high_hz for hz in self.means_hz) / len(self.means_hz)


def run_and_account(rig, hours):
    state, account, start_s = rig.plant.state, Account(), rig.plant.now_s
    closed = dict(state.feeders_closed)
    hydro = pv = wind = genset = load = ballast = out = into = charged = discharged = 0.0
    for block in range(round(hours * 360)):
        frequencies_hz, volts, amps = [], [], []
        for sample in range(1, round(10 / SAMPLE_S) + 1):
            rig.run_until(start_s + 10 * block + sample * SAMPLE_S)
            frequencies_hz.append(state.frequency_hz)
            volts.append(state.battery_voltage_v)
            amps.append(state.battery_current_a)
            hydro, pv, wind = hydro + state.hydro_kw, pv + state.pv_kw, wind + state.wind_kw
            genset, load, ballast = genset + state.genset_kw, load + state.load_kw, ballast + state.ballast_kw
            out, into = out + max(state.inverter_kw, 0), into - min(state.inverter_kw, 0)
            battery_kw = volts[-1] * amps[-1] / 1000
            charged, discharged = charged + max(battery_kw, 0), discharged - min(battery_kw, 0)
            account.clinic_off_s += SAMPLE_S * (not (state.frequency_hz and state.feeders_closed["clinic"]))
        if min(frequencies_hz):
            account.means_hz.append(sum(frequencies_hz) / len(frequencies_hz))
        account.soc_pct = _widened(account.soc_pct, [state.soc_pct])
        account.voltage_v, account.current_a = (
            _widened(account.voltage_v, volts),
            _widened(account.current_a, amps),
        )
        account.switchings += sum(closed[name] != now for name, now in state.feeders_closed.items())
        closed = dict(state.feeders_closed)
    sums = dict(hydro=hydro, pv=pv, wind=wind, genset=genset, load=load, ballast=ballast)  # noqa: C408
    sums |= {"inverter_out": out, "inverter_in": into, "charged": charged, "discharged": discharged}
    account.kwh = {name: total * SAMPLE_S / 3600 for name, total in sums.items()}
    return account


def _widened(span, values):
    return min(span[0], *values), max(span[1], *values)
