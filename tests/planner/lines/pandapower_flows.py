"""Solve Mebrat's networks of 50 and 500 homes with pandapower, and keep the results for the tests.

pandapower would hold pandas back, so it is not among the development packages. Give it its own:

    python3 -m venv pandapower-venv && pandapower-venv/bin/pip install pandapower
    pandapower-venv/bin/python tests/planner/lines/pandapower_flows.py .venv/bin/mebrat

This file imports nothing of Mebrat. It builds each network from the GeoJSON that `mebrat plan lines` writes.
"""

import json
import math
import random
import subprocess
import sys
import tempfile
from pathlib import Path

RESULTS = Path(__file__).with_name("pandapower_flows.json")
VOLTAGE_V, POWER_FACTOR = 230, 0.9
PEAKS_KW = {50: 15, 500: 80}


def homes_csv(count):
    """Unequal homes in hamlets, a three-phase mill, and the plant to one side."""
    rng, spread = random.Random(count), 0.00022 * math.sqrt(count)
    hamlets = [(rng.uniform(-spread, spread), rng.uniform(-spread, spread)) for _ in range(count // 12)]
    rows = ["name,latitude,longitude,share,peak_kw,phases", "plant,9.6215,38.6,,,", "mill,9.6195,38.601,,4,3"]
    for number in range(1, count):
        north, east = (middle + rng.gauss(0, 0.0005) for middle in rng.choice(hamlets))
        rows.append(f"h{number},{9.62 + north:.6f},{38.6 + east:.6f},{rng.choice((1, 1, 2, 4))},,")
    return "\n".join(rows)


def network_of(features):
    """For each node after the plant: the one that feeds it, ohms, reactive ohms, phase and kW."""
    items = [feature["properties"] for feature in features]
    loads_kw = {item["node"]: item["peak_kw"] for item in items if item["kind"] == "home"}
    return [
        [
            line["from_node"],
            round(line["resistance_ohm"], 6),
            round(line["reactance_ohm"], 6),
            line["phase"],
            round(loads_kw.get(line["node"], 0), 5),
        ]
        for line in items
        if line["kind"] in ("line", "service")
    ]


def solved(nodes):
    """The drop in per cent at each home, and the losses in kW, by the unbalanced load flow."""
    import pandapower

    net = pandapower.create_empty_network(sn_mva=0.1)
    pandapower.create_buses(net, len(nodes) + 1, vn_kv=VOLTAGE_V * math.sqrt(3) / 1000)
    pandapower.create_ext_grid(net, 0, s_sc_max_mva=1e5, rx_max=0.1, r0x0_max=0.1, x0x_max=1)
    fed = {}
    for bus, (parent, r, x, phase, kw) in enumerate(nodes, 1):
        # A neutral as thick as the phases makes the zero-sequence impedance four times a core's.
        zero = {"r0_ohm_per_km": 4 * r, "x0_ohm_per_km": 4 * x, "c0_nf_per_km": 0}
        pandapower.create_line_from_parameters(net, parent, bus, 1, r, x, 0, 1, **zero)
        if kw:
            fed[bus] = phases = {"L1": "a", "L2": "b", "L3": "c", "all": "abc"}[phase]
            mw = kw / 1000 / len(phases)
            load = {f"p_{p}_mw": mw for p in phases}
            load |= {f"q_{p}_mvar": mw * math.tan(math.acos(POWER_FACTOR)) for p in phases}
            pandapower.create_asymmetric_load(net, bus, **load)
    pandapower.runpp_3ph(net, numba=False, max_iteration=100)
    drops = [100 * (1 - min(net.res_bus_3ph[f"vm_{p}_pu"][bus] for p in fed[bus])) for bus in fed]
    loss_mw = sum(net.res_line_3ph[f"p_{p}_{end}_mw"].sum() for p in "abc" for end in ("from", "to"))
    return [round(float(drop), 4) for drop in drops], float(1000 * loss_mw)


def main(mebrat):
    import pandapower

    cases = {}
    with tempfile.TemporaryDirectory() as folder:
        homes, layer = Path(folder, "homes.csv"), Path(folder, "lines.geojson")
        for count, peak_kw in PEAKS_KW.items():
            homes.write_text(homes_csv(count))
            command = [
                mebrat,
                "plan",
                "lines",
                homes,
                "--peak-kw",
                str(peak_kw),
                "--geojson",
                layer,
                "--json",
            ]
            own = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
            nodes = network_of(json.loads(layer.read_text("utf-8"))["features"])
            drops_pct, loss_kw = solved(nodes)
            cases[count] = {"nodes": nodes, "drops_pct": drops_pct, "loss_kw": loss_kw}
            print(f"{count} homes: worst drop {max(drops_pct):.3f} %, Mebrat {own['worst_drop_pct']:.3f} %;")
            print(f"  losses {loss_kw:.4f} kW, Mebrat {own['peak_loss_kw']:.4f} kW")
    whole = {"version": 1, "pandapower": pandapower.__version__, "cases": cases}
    RESULTS.write_text(json.dumps(whole, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "mebrat")
