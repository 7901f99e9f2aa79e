"""A year of dispatch for many designs at once.

This is plain Python that `compiled.py` hands to numba. The designs of a pass each have a lane, and each
step of an hour is a loop over the lanes with no loop inside it. The compiler turns such a loop into vector
instructions. All state is in one working array, with a row of `LANES` numbers for each quantity: a row's
name below is its offset. The compiler can then see that no two rows overlap. Multiplying by 0 or
1 stands in for some conditions, since a vector load or store that may not happen is slow. A step that
no design of the pass needs is left out.
"""

from math import inf

import numpy as np

from controller.control.dispatch.battery_care import FULL_SOC_PCT
from controller.models.battery import available_after_kwh
from controller.models.fuel import fuel_l_per_h
from planner.series.synthetic import Values
from planner.simulation.designs import BATTERY, CYCLE_CHARGING, GENSET, INVERTER, LOAD_SCALE, PV, WIND
from planner.simulation.hour import (
    ROUNDING_KW,
    genset_choice,
    genset_kw_for,
    genset_runs,
    headroom,
    look_at_bank,
    share_load,
    switched_supply,
    take_balance,
)
from planner.simulation.kernel_types import (
    Balance,
    Bank,
    Demand,
    Hours,
    Plant,
    Settings,
    Tanks,
    Weather,
)

LANES = 64
"""The working array of this many designs fits in the fastest cache."""
_VECTOR = 4
_CACHE_LINE_BYTES = 64
_HOURS_BETWEEN_DROPS = 72


def _rows(first: int, count: int) -> range:
    return range(first, first + count * LANES, LANES)


# The year's sums, in the order of `Totals`.
_SERVED, _UNSERVED, _SHORTAGE, _GENERATED, _RUN_H, _STARTS, _FUEL, _THROUGHPUT, _SMALL_H, _MIDDLE_H = _rows(
    0, 10
)
_TOTALS = 10
# The hour's results, in the order of `Trace`.
_FIRM, _PUMPED, _CUT, _MISSED, _SHORT, _GENSET_OUT, _INVERTED, _CHARGED, _STORED, _EXCESS, _RUNNING = _rows(
    _MIDDLE_H + LANES, 11
)
_TRACED = 11
# The design.
_INDEX, _HYDRO_ROW, _PV, _WIND, _GENSET, _BATTERY, _INVERTER, _CYCLES, _PCT_PER_KWH, _SCALE = _rows(
    _RUNNING + LANES, 10
)
# What else one hour leaves to the next.
_AVAILABLE, _UNCHANGED_H, _SINCE_FULL_H, _FEEDERS_ON, _CHOICE = _rows(_SCALE + LANES, 5)
# What one step of an hour leaves to the next.
_HYDRO, _RESTED, _RESERVE_SOC, _CHARGE_LIMIT, _AC, _DC, _RENEWABLE, _LOW, _HIGH, _RESERVE = _rows(
    _CHOICE + LANES, 10
)
_FORMS, _CARRY, _RESTORE, _NEXT_ON, _SURPLUS, _SPARE, _USABLE, _IDLE_L, _L_PER_KWH, _UNUSED = _rows(
    _RESERVE + LANES, 10
)
_GIVES, _TAKES, _DISCHARGE_LIMIT, _TANKS = _rows(_UNUSED + LANES, 4)
"""`_TANKS` is the first of a row for each pump."""


def working_space(tanks: Tanks) -> Values:
    """Each thread needs its own."""
    size = _TANKS + LANES * len(tanks.full_kwh)
    # A vector that lies across two cache lines is slow, so the rows start on one.
    space = np.zeros(size + _CACHE_LINE_BYTES // 8)
    return space[-space.ctypes.data % _CACHE_LINE_BYTES // 8 :][:size]


def _plant(work: Values, lane: int, genset_row: int) -> Plant:
    return Plant(
        work[_PV + lane],
        work[_WIND + lane],
        work[genset_row + lane],
        work[_BATTERY + lane],
        work[_INVERTER + lane],
        work[_CYCLES + lane] > 0,
        work[_PCT_PER_KWH + lane],
    )


def _start_year(rules: Settings, hours: Hours, tanks: Tanks, design: Values, work: Values, lane: int) -> None:
    for row in range(0, work.shape[0], LANES):
        work[row + lane] = 0.0
    battery_kwh = design[BATTERY]
    work[_PV + lane], work[_WIND + lane] = design[PV], design[WIND]
    work[_GENSET + lane] = work[_USABLE + lane] = design[GENSET]
    work[_BATTERY + lane], work[_INVERTER + lane] = battery_kwh, design[INVERTER]
    work[_CYCLES + lane] = design[CYCLE_CHARGING]
    work[_PCT_PER_KWH + lane] = 100 / battery_kwh if battery_kwh > 0 else 0.0
    work[_SCALE + lane] = design[LOAD_SCALE] if design.shape[0] > LOAD_SCALE else 1.0
    work[_IDLE_L + lane] = fuel_l_per_h(0.0, design[GENSET], rules.idle_fuel_l_per_h_kw, 0.0)
    work[_L_PER_KWH + lane] = rules.fuel_l_per_kwh
    work[_STORED + lane] = rules.first_soc_pct * 0.01 * battery_kwh
    work[_AVAILABLE + lane] = rules.kinetics.capacity_ratio * work[_STORED + lane]
    work[_UNCHANGED_H + lane] = rules.min_rest_h
    work[_FEEDERS_ON + lane] = hours.steps_kw.shape[1] - 1
    for pump in range(tanks.start_kwh.shape[0]):
        work[_TANKS + pump * LANES + lane] = tanks.start_kwh[pump]


def _read_turbines(hydro_kw: Values, hour: int, work: Values, lanes: int, count: int) -> None:
    if hydro_kw.shape[0] == 1:
        river_kw = hydro_kw[0, hour]
        for lane in range(lanes):
            work[_HYDRO + lane] = river_kw
    else:
        for lane in range(count):
            work[_HYDRO + lane] = hydro_kw[np.uint32(work[_HYDRO_ROW + lane]), hour]


def _look_at_banks(rules: Settings, work: Values, lanes: int, needs_full_charge: bool) -> None:
    for lane in range(lanes):
        plant, since_full_h = _plant(work, lane, _GENSET), work[_SINCE_FULL_H + lane]
        stored_kwh, available_kwh = work[_STORED + lane], work[_AVAILABLE + lane]
        bank = look_at_bank(rules, plant, stored_kwh, available_kwh, since_full_h, needs_full_charge)
        work[_RESTED + lane], work[_RESERVE_SOC + lane] = bank.rested_kwh, bank.reserve_soc_pct
        work[_CHARGE_LIMIT + lane], work[_DISCHARGE_LIMIT + lane] = bank.charge_kw, bank.discharge_kw


def _keep_balance(balance: Balance, work: Values, lane: int) -> None:
    work[_FORMS + lane] = 1.0 if balance.forms_grid else 0.0
    work[_AC + lane], work[_DC + lane] = balance.ac_kw, balance.dc_kw
    work[_RENEWABLE + lane], work[_RESERVE + lane] = balance.renewable_kw, balance.reserve_kw
    work[_LOW + lane], work[_HIGH + lane] = balance.inverter_low_kw, balance.inverter_high_kw
    work[_GIVES + lane], work[_TAKES + lane] = balance.battery_can_give_kw, balance.battery_can_take_kw


def _kept_supply(rules: Settings, work: Values, lane: int) -> tuple[Plant, Bank, Balance]:
    plant, stored_kwh = _plant(work, lane, _USABLE), work[_STORED + lane]
    bank = Bank(
        stored_kwh,
        work[_RESTED + lane],
        stored_kwh * plant.pct_per_kwh,
        work[_RESERVE_SOC + lane],
        work[_SINCE_FULL_H + lane] >= rules.full_charge_h,
        work[_CHARGE_LIMIT + lane],
        work[_DISCHARGE_LIMIT + lane],
    )
    balance = Balance(
        work[_AC + lane],
        work[_DC + lane],
        work[_RENEWABLE + lane],
        work[_GIVES + lane],
        work[_TAKES + lane],
        work[_LOW + lane],
        work[_HIGH + lane],
        work[_RESERVE + lane],
        work[_FORMS + lane] > 0,
    )
    return plant, bank, balance


def _keep_running(running: bool, work: Values, lane: int) -> None:
    change = (1.0 if running else 0.0) - work[_RUNNING + lane]
    work[_STARTS + lane] += max(change, 0.0)
    work[_UNCHANGED_H + lane] = work[_UNCHANGED_H + lane] * (1 - abs(change)) + 1
    work[_RUNNING + lane] += change


def _facing(
    rules: Settings, per_kw: Weather, demand: Demand, work: Values, lane: int
) -> tuple[Plant, Bank, Weather, Demand]:
    """One lane's plant, and what it faces."""
    plant, scale = _plant(work, lane, _GENSET), work[_SCALE + lane]
    return (
        plant,
        _kept_supply(rules, work, lane)[1],
        Weather(work[_HYDRO + lane], plant.pv_kw * per_kw.pv_kw, plant.wind_kw * per_kw.wind_kw),
        Demand(demand.load_kw * scale, demand.critical_kw * scale, demand.quiet),
    )


def _balance_parallel(rules: Settings, per_kw: Weather, village: Demand, work: Values, lanes: int) -> None:
    for lane in range(lanes):
        plant, bank, (hydro_kw, pv_kw, wind_kw), demand = _facing(rules, per_kw, village, work, lane)
        balance = take_balance(rules, plant, bank, hydro_kw, pv_kw, wind_kw, demand.load_kw, True)
        _keep_balance(balance, work, lane)


def _start_gensets(rules: Settings, village: Demand, work: Values, lanes: int) -> None:
    for lane in range(lanes):
        (plant, bank, balance), scale = _kept_supply(rules, work, lane), work[_SCALE + lane]
        load_kw, critical_kw = village.load_kw * scale, village.critical_kw * scale
        running, unchanged_h = work[_RUNNING + lane] > 0, work[_UNCHANGED_H + lane]
        runs = genset_runs(
            rules, plant, bank, balance, load_kw, critical_kw, village.quiet, running, unchanged_h
        )
        _keep_running(runs, work, lane)


def _choose_parallel(
    rules: Settings, per_kw: Weather, village: Demand, work: Values, lanes: int, has_genset: bool
) -> None:
    _balance_parallel(rules, per_kw, village, work, lanes)
    if has_genset and village.quiet:
        _start_gensets(rules, Demand(village.load_kw, village.critical_kw, True), work, lanes)
    elif has_genset:
        _start_gensets(rules, Demand(village.load_kw, village.critical_kw, False), work, lanes)


def _choose_switched(rules: Settings, per_kw: Weather, village: Demand, work: Values, lanes: int) -> None:
    for lane in range(lanes):
        plant, bank, weather, demand = _facing(rules, per_kw, village, work, lane)
        running, unchanged_h = work[_RUNNING + lane] > 0, work[_UNCHANGED_H + lane]
        supply = switched_supply(rules, plant, bank, weather, demand, running, unchanged_h)
        chosen = genset_choice(rules, supply.choice)
        another_starts = running and supply.running and supply.choice != work[_CHOICE + lane]
        work[_STARTS + lane] += 1.0 if another_starts else 0.0
        work[_SMALL_H + lane] += 1.0 if supply.running and supply.choice == 0 else 0.0
        work[_MIDDLE_H + lane] += 1.0 if supply.running and supply.choice == 1 else 0.0
        work[_CHOICE + lane], work[_USABLE + lane] = supply.choice, supply.genset_kw
        work[_IDLE_L + lane] = fuel_l_per_h(0.0, chosen.share * plant.genset_kw, chosen.idle_l_per_h_kw, 0.0)
        work[_L_PER_KWH + lane], work[_UNUSED + lane] = chosen.l_per_kwh, supply.unused_hydro_kw
        _keep_balance(supply.balance, work, lane)
        _keep_running(supply.running, work, lane)


def _find_headroom(rules: Settings, work: Values, lanes: int) -> None:
    for lane in range(lanes):
        plant, bank, balance = _kept_supply(rules, work, lane)
        running = work[_RUNNING + lane] > 0
        work[_CARRY + lane], work[_RESTORE + lane] = headroom(rules, plant, bank, balance, running)


def _switch_feeders(steps_kw: Values, hour: int, work: Values, lanes: int) -> None:
    """A feeder stays on while it can be carried, and returns when there is room for it."""
    kept_kw = steps_kw[hour, 0]
    for lane in range(lanes):
        work[_FIRM + lane], work[_NEXT_ON + lane] = kept_kw * work[_SCALE + lane], 0.0
    for step in range(1, steps_kw.shape[1]):
        step_kw, count = steps_kw[hour, step], float(step)
        for lane in range(lanes):
            load_kw = step_kw * work[_SCALE + lane]
            was_on = 1.0 if count <= work[_FEEDERS_ON + lane] else 0.0
            on = 1.0 if load_kw <= max(work[_RESTORE + lane], was_on * work[_CARRY + lane]) else 0.0
            work[_FIRM + lane] = on * load_kw + (1 - on) * work[_FIRM + lane]
            work[_NEXT_ON + lane] += on


def _run_pumps(rules: Settings, hours: Hours, tanks: Tanks, hour: int, work: Values, lanes: int) -> None:
    """On surplus, or in time to meet the day's need."""
    village_kw, all_on = hours.load_kw[hour], float(hours.steps_kw.shape[1] - 1)
    for lane in range(lanes):
        load_kw = village_kw * work[_SCALE + lane]
        forced_kw = work[_RUNNING + lane] * rules.min_load_ratio * work[_USABLE + lane]
        work[_SURPLUS + lane] = work[_AC + lane] + work[_LOW + lane] + forced_kw - load_kw
        spare_kw = work[_RESTORE + lane] - load_kw
        work[_SPARE + lane] = spare_kw if work[_NEXT_ON + lane] == all_on else 0.0
        work[_PUMPED + lane] = work[_MISSED + lane] = 0.0
    for pump in range(tanks.full_kwh.shape[0]):
        full_kwh, most_kw = tanks.full_kwh[pump], hours.pump_most_kw[hour, pump]
        needed_kwh, due_kwh = hours.pump_needed_kwh[hour, pump], hours.pump_due_kwh[hour, pump]
        held_kwh = work[_TANKS + pump * LANES :]
        for lane in range(lanes):
            drawn_kw, spare_kw = work[_PUMPED + lane], work[_SPARE + lane]
            wanted_kwh = full_kwh if work[_SURPLUS + lane] - drawn_kw >= most_kw else needed_kwh
            pump_kw = max(min(wanted_kwh - held_kwh[lane], most_kw), 0.0)
            pump_kw = pump_kw if pump_kw <= spare_kw - drawn_kw else 0.0
            left_kwh = held_kwh[lane] + pump_kw - due_kwh
            work[_PUMPED + lane] = drawn_kw + pump_kw
            work[_MISSED + lane] -= left_kwh if left_kwh < -ROUNDING_KW else 0.0
            held_kwh[lane] = max(left_kwh, 0.0)


def _firm_kw(plant: Plant, balance: Balance, work: Values, lane: int) -> tuple[float, float]:
    """What the sources can give, and what the feeders that are on take of it."""
    running = work[_RUNNING + lane]
    capacity_kw = balance.ac_kw + balance.inverter_high_kw + running * plant.genset_kw
    capacity_kw *= max(running, work[_FORMS + lane])
    return capacity_kw, min(work[_FIRM + lane], capacity_kw)


def _load_gensets(rules: Settings, village_kw: float, work: Values, lanes: int) -> None:
    for lane in range(lanes):
        (plant, bank, balance), running = _kept_supply(rules, work, lane), work[_RUNNING + lane]
        served_kw = _firm_kw(plant, balance, work, lane)[1] + work[_PUMPED + lane]
        load_kw = village_kw * work[_SCALE + lane]
        genset_kw = running * genset_kw_for(rules, plant, bank, balance, load_kw, served_kw)
        work[_GENSET_OUT + lane] = genset_kw
        work[_GENERATED + lane] += genset_kw
        work[_RUN_H + lane] += running
        work[_FUEL + lane] += running * fuel_l_per_h(
            genset_kw, 1.0, work[_IDLE_L + lane], work[_L_PER_KWH + lane]
        )


def _settle(rules: Settings, village_kw: float, work: Values, lanes: int, traced: bool) -> None:
    """Share the load, move the battery's charge, and add the hour to the year's sums."""
    for lane in range(lanes):
        (plant, bank, balance), scale = _kept_supply(rules, work, lane), work[_SCALE + lane]
        load_kw, missed_kwh = village_kw * scale, work[_MISSED + lane]
        capacity_kw, firm_kw = _firm_kw(plant, balance, work, lane)
        served_kw, unserved_kw = firm_kw + work[_PUMPED + lane], load_kw - firm_kw
        sharing = share_load(rules, bank, balance, work[_GENSET_OUT + lane], served_kw)
        reserve_kw = balance.reserve_kw + rules.peak_reserve_kw * scale
        short_kw = max(unserved_kw, load_kw + reserve_kw - capacity_kw - ROUNDING_KW) + missed_kwh

        work[_STORED + lane] = bank.stored_kwh - sharing.drawn_kw
        work[_AVAILABLE + lane] = available_after_kwh(rules.kinetics, bank.rested_kwh, sharing.drawn_kw)
        work[_SINCE_FULL_H + lane] = 0.0 if bank.soc_pct >= FULL_SOC_PCT else work[_SINCE_FULL_H + lane] + 1
        work[_FEEDERS_ON + lane] = work[_NEXT_ON + lane]
        if traced:
            work[_FIRM + lane], work[_CUT + lane], work[_SHORT + lane] = firm_kw, unserved_kw, short_kw
            work[_INVERTED + lane], work[_CHARGED + lane] = sharing.inverter_kw, sharing.charge_kw
            work[_EXCESS + lane] = sharing.excess_kw + work[_UNUSED + lane]
        work[_SERVED + lane] += served_kw
        work[_UNSERVED + lane] += unserved_kw + missed_kwh
        work[_SHORTAGE + lane] += short_kw
        work[_THROUGHPUT + lane] += max(sharing.drawn_kw, 0.0)


def _retire(work: Values, count: int, most_shortage_kwh: float, totals: Values) -> int:
    """Hand in the lanes whose shortage is over this, and close the gaps. Gives how many are left."""
    for lane in range(count - 1, -1, -1):
        if work[_SHORTAGE + lane] > most_shortage_kwh * work[_SCALE + lane] or most_shortage_kwh < 0:
            for column in range(min(totals.shape[1], _TOTALS)):
                totals[int(work[_INDEX + lane]), column] = work[column * LANES + lane]
            count -= 1
            for row in range(0, work.shape[0], LANES):
                work[row + lane] = work[row + count]
    return count


def _run_pass(
    rules: Settings,
    hours: Hours,
    tanks: Tanks,
    hydro_kw: Values,
    totals: Values,
    trace: Values,
    work: Values,
    count: int,
) -> None:
    has_genset = False
    for lane in range(count):
        has_genset |= work[_GENSET + lane] > 0
    for hour in range(hours.load_kw.shape[0]):
        # Spare lanes fill the last vector. They hold stale numbers, which nothing reads.
        lanes = 1 if count == 1 else min((count + _VECTOR - 1) // _VECTOR * _VECTOR, LANES)
        _read_turbines(hydro_kw, hour, work, lanes, count)
        per_kw = Weather(0.0, hours.pv_kw_per_kw[hour], hours.wind_kw_per_kw[hour])
        village = Demand(hours.load_kw[hour], hours.critical_kw[hour], hours.quiet[hour] > 0)
        # With a constant for each case, a loop holds only the rules of that case.
        if rules.full_charge_h < inf:
            _look_at_banks(rules, work, lanes, True)
        else:
            _look_at_banks(rules, work, lanes, False)
        if rules.layout.switched:
            _choose_switched(rules, per_kw, village, work, lanes)
        else:
            _choose_parallel(rules, per_kw, village, work, lanes, has_genset)
        if hours.steps_kw.shape[1] > 1 or tanks.full_kwh.shape[0]:
            _find_headroom(rules, work, lanes)
        _switch_feeders(hours.steps_kw, hour, work, lanes)
        if tanks.full_kwh.shape[0]:
            _run_pumps(rules, hours, tanks, hour, work, lanes)
        if has_genset:
            _load_gensets(rules, village.load_kw, work, lanes)
        if trace.shape[0]:
            _settle(rules, village.load_kw, work, 1, True)
            for column in range(_TRACED):
                trace[hour, column] = work[_FIRM + column * LANES]
        else:
            _settle(rules, village.load_kw, work, lanes, False)
        if hour % _HOURS_BETWEEN_DROPS == 0:
            count = _retire(work, count, rules.most_shortage_kwh, totals)
            if not count:
                return
    _retire(work, count, -1.0, totals)


def run_lanes(
    work: Values,
    rules: Settings,
    hours: Hours,
    tanks: Tanks,
    designs: Values,
    hydro_kw: Values,
    hydro_row: Values,
    totals: Values,
    trace: Values,
) -> None:
    """`run_designs`, in a `working_space`. This is what is compiled, and it allocates nothing."""
    for first in range(0, designs.shape[0], LANES):
        count = min(LANES, designs.shape[0] - first)
        for lane in range(count):
            _start_year(rules, hours, tanks, designs[first + lane], work, lane)
            work[_INDEX + lane], work[_HYDRO_ROW + lane] = first + lane, hydro_row[first + lane]
        _run_pass(rules, hours, tanks, hydro_kw, totals, trace, work, count)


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
    """Fills `totals` for each design, and `trace` for a single design if it has rows.

    `hydro_kw` has a year for each size of turbine, and `hydro_row` says which is each design's.
    """
    run_lanes(working_space(tanks), rules, hours, tanks, designs, hydro_kw, hydro_row, totals, trace)
