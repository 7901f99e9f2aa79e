"""A year of dispatch, hour by hour, in the order in which the live controller decides.

This is plain Python that `compiled.py` hands to numba, so it uses only numbers, arrays and named tuples,
and allocates nothing. The rules themselves are the controller's own functions.

Each hour: what can the sources and the battery do; should the genset run; which feeders and pumps can be
carried; and how is that load shared. Powers are in kW, and so also in kWh for the hour.
"""

from controller.control.dispatch.battery_care import FULL_SOC_PCT
from controller.models.battery import (
    available_after_kwh,
    kinetic_charge_kw,
    kinetic_discharge_kw,
    rested_kwh,
)
from controller.models.dispatch_rules import (
    CAPACITY_MARGIN,
    COVER_MARGIN,
    STOP_HYSTERESIS_PCT,
    critical_floor_pct,
    dc_reserve_kw,
    genset_needed,
    genset_output_kw,
    genset_start_soc_pct,
    keeps_charging,
    operating_reserve_kw,
    overdue_reserve_soc_pct,
)
from controller.models.fuel import fuel_l_per_h
from planner.series.synthetic import Values
from planner.simulation.designs import BATTERY, CYCLE_CHARGING, GENSET, INVERTER, PV, WIND
from planner.simulation.kernel_types import Balance, Bank, Headroom, Hours, Plant, Settings, Tanks

ROUNDING_KW = 1e-9


def look_at_bank(
    rules: Settings, plant: Plant, stored_kwh: float, available_kwh: float, since_full_h: float
) -> Bank:
    due = since_full_h >= rules.full_charge_h
    reserve_soc_pct, top_pct = rules.reserve_soc_pct, rules.max_soc_pct
    if due:
        reserve_soc_pct = overdue_reserve_soc_pct(reserve_soc_pct, (since_full_h - rules.full_charge_h) / 24)
        top_pct = 100.0
    kwh_per_pct = plant.battery_kwh * 0.01
    rested = rested_kwh(rules.kinetics, available_kwh, stored_kwh)
    into_kw = min(
        kinetic_charge_kw(rules.kinetics, rested, plant.battery_kwh),
        (top_pct * kwh_per_pct - stored_kwh) * rules.taper,
    )
    out_kw = min(kinetic_discharge_kw(rules.kinetics, rested), stored_kwh - rules.min_soc_pct * kwh_per_pct)
    return Bank(
        stored_kwh,
        rested,
        stored_kwh * plant.pct_per_kwh,
        reserve_soc_pct,
        due,
        min(max(into_kw, 0.0) * (1 / rules.one_way_efficiency), rules.charge_per_h * plant.battery_kwh),
        min(max(out_kw, 0.0) * rules.one_way_efficiency, rules.discharge_per_h * plant.battery_kwh),
    )


def take_balance(
    rules: Settings, plant: Plant, bank: Bank, hydro_kw: float, pv_kw: float, wind_kw: float, load_kw: float
) -> Balance:
    efficiency, rated_kw = rules.inverter_efficiency, plant.inverter_kw
    dc_pv_kw, dc_wind_kw = pv_kw * rules.pv_on_dc, wind_kw * rules.wind_on_dc
    ac_pv_kw, ac_wind_kw = pv_kw - dc_pv_kw, wind_kw - dc_wind_kw
    ac_kw, dc_kw = hydro_kw + ac_pv_kw + ac_wind_kw, dc_pv_kw + dc_wind_kw
    passed_kw = min(dc_kw * efficiency, rated_kw)
    high_kw = min((dc_kw + bank.discharge_kw) * efficiency, rated_kw)
    spare_kw = dc_kw - bank.charge_kw
    low_kw = min(max(min(spare_kw * efficiency, spare_kw * (1 / efficiency)), -rated_kw), passed_kw)
    lull_kw = operating_reserve_kw(0.0, dc_pv_kw, dc_wind_kw, 0.0, rules.pv_reserve, rules.wind_reserve)
    reserve_kw = dc_reserve_kw(lull_kw, dc_kw + bank.discharge_kw, rated_kw, efficiency)
    reserve_kw += operating_reserve_kw(
        load_kw, ac_pv_kw, ac_wind_kw, rules.load_reserve, rules.pv_reserve, rules.wind_reserve
    )
    return Balance(
        ac_kw,
        dc_kw,
        ac_kw + passed_kw,
        high_kw - passed_kw,
        passed_kw - low_kw,
        low_kw,
        high_kw,
        reserve_kw,
        plant.battery_kwh > 0 or hydro_kw > 0,
    )


def can_give_kw(rules: Settings, plant: Plant, bank: Bank, balance: Balance, floor_soc_pct: float) -> float:
    """Through the whole hour, without going below a floor."""
    above_kwh = max(0.0, bank.stored_kwh - floor_soc_pct * 0.01 * plant.battery_kwh)
    return min(
        balance.battery_can_give_kw, above_kwh * (rules.one_way_efficiency * rules.inverter_efficiency)
    )


def wants_genset(
    rules: Settings, plant: Plant, bank: Bank, balance: Balance, load_kw: float, running: bool
) -> bool:
    net_kw = load_kw - balance.renewable_kw
    floor_pct = (
        genset_start_soc_pct(rules.start_soc_pct, bank.reserve_soc_pct) + running * STOP_HYSTERESIS_PCT
    )
    if genset_needed(net_kw, 0.0, can_give_kw(rules, plant, bank, balance, floor_pct)):
        return True
    if genset_needed(net_kw, balance.reserve_kw, balance.battery_can_give_kw):
        return True
    if not (running and plant.battery_kwh > 0):
        return False
    if bank.full_charge_due:
        return net_kw > 0
    return keeps_charging(plant.cycle_charging, bank.soc_pct, rules.stop_soc_pct, net_kw)


def critical_feeders_want_genset(
    rules: Settings, plant: Plant, bank: Bank, balance: Balance, critical_kw: float, running: bool
) -> bool:
    floor_pct = critical_floor_pct(rules.min_soc_pct, rules.reserve_soc_pct) + running * STOP_HYSTERESIS_PCT
    battery_kw = can_give_kw(rules, plant, bank, balance, floor_pct)
    return genset_needed(critical_kw - balance.renewable_kw, 0.0, battery_kw)


def genset_runs(
    rules: Settings,
    plant: Plant,
    bank: Bank,
    balance: Balance,
    load_kw: float,
    critical_kw: float,
    quiet: bool,
    running: bool,
    unchanged_h: float,
) -> bool:
    if plant.genset_kw <= 0 or unchanged_h < (rules.min_run_h if running else rules.min_rest_h):
        return running
    if not balance.forms_grid:
        return (critical_kw if quiet else load_kw) > 0
    if quiet:
        return critical_feeders_want_genset(rules, plant, bank, balance, critical_kw, running)
    return wants_genset(rules, plant, bank, balance, load_kw, running)


def headroom(rules: Settings, plant: Plant, bank: Bank, balance: Balance, running: bool) -> Headroom:
    if not (running or balance.forms_grid):
        return Headroom(0.0, 0.0)
    without_battery_kw = balance.renewable_kw + running * plant.genset_kw
    carry_kw = min(
        CAPACITY_MARGIN * (without_battery_kw + balance.battery_can_give_kw),
        without_battery_kw + can_give_kw(rules, plant, bank, balance, bank.reserve_soc_pct),
    )
    if plant.battery_kwh <= 0 or bank.soc_pct >= bank.reserve_soc_pct + rules.restore_margin_pct:
        return Headroom(carry_kw, carry_kw)
    return Headroom(carry_kw, COVER_MARGIN * without_battery_kw)


def feeders_on(steps_kw: Values, hour: int, count: int, room: Headroom) -> int:
    while count > 0 and steps_kw[hour, count] > room.carry_kw:
        count -= 1
    while count + 1 < steps_kw.shape[1] and steps_kw[hour, count + 1] <= room.restore_kw:
        count += 1
    return count


def run_pumps(
    hours: Hours, tanks: Tanks, hour: int, surplus_kw: float, spare_kw: float
) -> tuple[float, float]:
    """On surplus, or in time to meet the day's need. Gives what they draw, and the need that they miss."""
    drawn_kw = missed_kwh = 0.0
    for pump in range(tanks.held_kwh.shape[0]):
        held_kwh, most_kw = tanks.held_kwh[pump], hours.pump_most_kw[hour, pump]
        wanted_kwh = (
            tanks.full_kwh[pump] if surplus_kw - drawn_kw >= most_kw else hours.pump_needed_kwh[hour, pump]
        )
        pump_kw = min(wanted_kwh - held_kwh, most_kw)
        if 0 < pump_kw <= spare_kw - drawn_kw:
            drawn_kw += pump_kw
            held_kwh += pump_kw
        held_kwh -= hours.pump_due_kwh[hour, pump]
        if held_kwh < -ROUNDING_KW:
            missed_kwh -= held_kwh
        tanks.held_kwh[pump] = max(held_kwh, 0.0)
    return drawn_kw, missed_kwh


def genset_kw_for(
    rules: Settings, plant: Plant, bank: Bank, balance: Balance, load_kw: float, served_kw: float
) -> float:
    min_load_kw = rules.min_load_ratio * plant.genset_kw
    start_pct = genset_start_soc_pct(rules.start_soc_pct, bank.reserve_soc_pct)
    target_kw = genset_output_kw(
        plant.cycle_charging or bank.full_charge_due,
        load_kw - balance.renewable_kw,
        can_give_kw(rules, plant, bank, balance, start_pct),
        balance.battery_can_take_kw,
        min_load_kw,
        plant.genset_kw,
    )
    # Droop takes it off that target when the inverter is at a limit.
    net_kw = served_kw - balance.ac_kw
    target_kw = min(max(target_kw, net_kw - balance.inverter_high_kw), net_kw - balance.inverter_low_kw)
    return min(max(target_kw, min_load_kw), plant.genset_kw)


def run_year(
    rules: Settings, hours: Hours, tanks: Tanks, plant: Plant, hydro_kw: Values, totals: Values, trace: Values
) -> None:
    """Fills `totals`, and `trace` if it has rows, in the order of `Totals` and `Trace` in `operation`."""
    efficiency, one_way = rules.inverter_efficiency, rules.one_way_efficiency
    stored_kwh = rules.first_soc_pct * 0.01 * plant.battery_kwh
    available_kwh = rules.kinetics.capacity_ratio * stored_kwh
    all_on = on = hours.steps_kw.shape[1] - 1
    running, unchanged_h, since_full_h = False, rules.min_rest_h, 0.0
    served = unserved = shortage = generated = run_h = starts = fuel = throughput = 0.0
    for pump in range(tanks.held_kwh.shape[0]):
        tanks.held_kwh[pump] = tanks.start_kwh[pump]

    for hour in range(hours.load_kw.shape[0]):
        load_kw = hours.load_kw[hour]
        pv_kw, wind_kw = plant.pv_kw * hours.pv_kw_per_kw[hour], plant.wind_kw * hours.wind_kw_per_kw[hour]
        bank = look_at_bank(rules, plant, stored_kwh, available_kwh, since_full_h)
        balance = take_balance(rules, plant, bank, hydro_kw[hour], pv_kw, wind_kw, load_kw)
        critical_kw, quiet = hours.critical_kw[hour], hours.quiet[hour] > 0
        if (
            genset_runs(rules, plant, bank, balance, load_kw, critical_kw, quiet, running, unchanged_h)
            != running
        ):
            running, unchanged_h = not running, 0.0
            starts += running
        unchanged_h += 1

        capacity_kw = balance.ac_kw + balance.inverter_high_kw + running * plant.genset_kw
        capacity_kw *= running or balance.forms_grid
        room = headroom(rules, plant, bank, balance, running)
        on = feeders_on(hours.steps_kw, hour, on, room)
        firm_kw = min(hours.steps_kw[hour, on], capacity_kw)
        forced_kw = running * rules.min_load_ratio * plant.genset_kw
        surplus_kw = balance.ac_kw + balance.inverter_low_kw + forced_kw - load_kw
        spare_kw = room.restore_kw - load_kw if on == all_on else 0.0
        pump_kw, missed_kwh = run_pumps(hours, tanks, hour, surplus_kw, spare_kw)
        served_kw, genset_kw = firm_kw + pump_kw, 0.0
        if running:
            genset_kw = genset_kw_for(rules, plant, bank, balance, load_kw, served_kw)
            generated += genset_kw
            run_h += 1
            fuel += fuel_l_per_h(genset_kw, plant.genset_kw, rules.idle_fuel_l_per_h_kw, rules.fuel_l_per_kwh)

        inverter_kw = max(served_kw - balance.ac_kw - genset_kw, min(balance.inverter_low_kw, 0.0))
        left_dc_kw = balance.dc_kw - max(inverter_kw * efficiency, inverter_kw * (1 / efficiency))
        charge_kw = min(left_dc_kw, bank.charge_kw)
        drawn_kw = -min(charge_kw * one_way, charge_kw * (1 / one_way))
        stored_kwh -= drawn_kw
        available_kwh = available_after_kwh(rules.kinetics, bank.rested_kwh, drawn_kw)
        since_full_h = 0.0 if bank.soc_pct >= FULL_SOC_PCT else since_full_h + 1

        unserved_kw = load_kw - firm_kw
        reserve_kw = balance.reserve_kw + rules.peak_reserve_kw
        short_kw = max(unserved_kw, load_kw + reserve_kw - capacity_kw - ROUNDING_KW) + missed_kwh
        served += served_kw
        unserved += unserved_kw + missed_kwh
        shortage += short_kw
        throughput += max(drawn_kw, 0.0)
        if trace.shape[0]:
            excess_kw = balance.ac_kw + genset_kw + inverter_kw - served_kw + left_dc_kw - charge_kw
            row = (firm_kw, pump_kw, unserved_kw, missed_kwh, short_kw, genset_kw, inverter_kw, charge_kw)
            for column, value in enumerate((*row, stored_kwh, excess_kw, 1.0 * running)):
                trace[hour, column] = value

    for column, value in enumerate((served, unserved, shortage, generated, run_h, starts, fuel, throughput)):
        totals[column] = value


def run_designs(
    rules: Settings,
    hours: Hours,
    tanks: Tanks,
    designs: Values,
    hydro_kw: Values,
    hydro_row: Values,
    totals: Values,
    trace: Values,
) -> None:
    """`hydro_kw` has a year for each size of turbine, and `hydro_row` says which is each design's."""
    for index in range(designs.shape[0]):
        battery_kwh = designs[index, BATTERY]
        plant = Plant(
            designs[index, PV],
            designs[index, WIND],
            designs[index, GENSET],
            battery_kwh,
            designs[index, INVERTER],
            designs[index, CYCLE_CHARGING] > 0,
            100 / battery_kwh if battery_kwh > 0 else 0.0,
        )
        run_year(rules, hours, tanks, plant, hydro_kw[int(hydro_row[index])], totals[index], trace)
