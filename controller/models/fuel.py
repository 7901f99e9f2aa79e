"""A genset's fuel."""

from controller.site.plant import Genset


def fuel_l_per_h(output_kw: float, rated_kw: float, idle_l_per_h_kw: float, l_per_kwh: float) -> float:
    """HOMER's straight fuel curve, for an engine that is running."""
    return idle_l_per_h_kw * rated_kw + l_per_kwh * output_kw


def genset_fuel_l_per_h(genset: Genset, output_kw: float) -> float:
    """The fuel that this genset uses while it runs at this output."""
    return fuel_l_per_h(output_kw, genset.rated_kw, genset.idle_fuel_l_per_h_kw, genset.fuel_l_per_kwh)
