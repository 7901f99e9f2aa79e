"""A genset's fuel, and the range of its output."""

from controller.site.plant import Genset


def fuel_l_per_h(output_kw: float, rated_kw: float, idle_l_per_h_kw: float, l_per_kwh: float) -> float:
    """HOMER's straight fuel curve, for an engine that is running."""
    return idle_l_per_h_kw * rated_kw + l_per_kwh * output_kw


def genset_fuel_l_per_h(genset: Genset, output_kw: float) -> float:
    """The fuel that this genset uses while it runs at this output."""
    return fuel_l_per_h(output_kw, genset.rated_kw, genset.idle_fuel_l_per_h_kw, genset.fuel_l_per_kwh)


def min_load_kw(genset: Genset) -> float:
    """The least output at which it is run."""
    return genset.min_load_ratio * genset.rated_kw


def usable_kw(genset: Genset) -> float:
    """On an inverter's input it runs at its base load at most, since the inverter reacts late to a step."""
    return genset.rated_kw * (genset.base_load_ratio if genset.connection == "inverter-input" else 1.0)
