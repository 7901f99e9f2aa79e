"""Sites and years for the planner's tests."""

from dataclasses import replace
from functools import cache

import numpy as np

from controller.site import load_site
from controller.site.loading import parse_site
from planner.resources.year import Year, build_year
from planner.simulation.designs import design_of
from planner.simulation.operation import Operation

NO_RESERVE = {"load": 0, "pv": 0, "wind": 0}
LOSSLESS = {"chemistry": "lithium", "round_trip_efficiency": 1, "min_soc_pct": 0, "reserve_soc_pct": 0}
TURBINE = {"rated_kw": 10, "net_head_m": 20, "design_flow_m3s": 0.1}


@cache
def village_year(name, seed=0):
    return build_year(load_site(name), seed)


def village(name, **overrides):
    """The overrides must leave the weather and the demand alone."""
    return load_site(name, overrides), village_year(name)


def site_with(**tables):
    """Any feeder's relay is on the board "relays"."""
    board = {
        "buses": {"lan": {"kind": "tcp", "address": "127.0.0.1:1502"}},
        "devices": {"relays": {"profile": "relay-board", "bus": "lan"}},
    }
    return parse_site({"version": 1, "site": {"id": "test"}, **board, **tables}, "test.toml")


def year_with(load_kw=0, shares=None, **series):
    """Each series is a number, or a pattern of hours that repeats."""

    def hourly(pattern):
        return np.resize(np.array(pattern, dtype=float), 8760)

    load_kw, nothing = hourly(load_kw), hourly(0)
    feeder_kw = {name: share * load_kw for name, share in (shares or {}).items()}
    year = Year(*[nothing] * 6, load_kw, feeder_kw, nothing)
    return replace(year, **{name: hourly(pattern) for name, pattern in series.items()})


def trace_of(site, year):
    return Operation(site, year).trace(design_of(site))[1]
