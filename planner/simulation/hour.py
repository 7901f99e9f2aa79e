"""One design's hour, in the order in which the live controller decides.

What can the sources and the battery do; should the genset run; how much load can be carried; and how is
that load shared. Powers are in kW, and so also in kWh for the hour.

`kernel` runs these for many designs at once, with vector instructions. So they use only numbers and named
tuples, and have no loops. The rules themselves are the controller's own functions.
"""

from math import inf

from controller.models.battery import (
    delivered_kwh,
    kinetic_charge_kw,
    kinetic_discharge_kw,
    rested_kwh,
    stored_kw,
    terminal_kw,
)
from controller.models.dispatch_rules import (
    CAPACITY_MARGIN,
    COVER_MARGIN,
    STOP_HYSTERESIS_PCT,
    critical_floor_pct,
    dc_reserve_kw,
    genset_needed,
    genset_output_kw,
    genset_share_kw,
    genset_start_soc_pct,
    keeps_charging,
    operating_reserve_kw,
    overdue_reserve_soc_pct,
)
from controller.models.inverter import ac_output_kw, dc_input_kw, most_output_kw
from planner.simulation.kernel_types import (
    Balance,
    Bank,
    Demand,
    GensetChoice,
    Headroom,
    Plant,
    Settings,
    Sharing,
    Supply,
    Weather,
)

ROUNDING_KW = 1e-9


def look_at_bank(
    rules: Settings,
    plant: Plant,
    stored_kwh: float,
    available_kwh: float,
    since_full_h: float,
    needs_full_charge: bool = True,
) -> Bank:
    """The battery's limits for this hour. Without `needs_full_charge`, that rule is left out."""
    due = needs_full_charge and since_full_h >= rules.full_charge_h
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
        min(terminal_kw(max(into_kw, 0.0), rules.one_way_efficiency), rules.charge_per_h * plant.battery_kwh),
        min(
            -terminal_kw(-max(out_kw, 0.0), rules.one_way_efficiency),
            rules.discharge_per_h * plant.battery_kwh,
        ),
    )


def take_balance(
    rules: Settings,
    plant: Plant,
    bank: Bank,
    hydro_kw: float,
    pv_kw: float,
    wind_kw: float,
    load_kw: float,
    inverts: bool = True,
) -> Balance:
    """With `inverts` false, the inverter has switched the load to its AC input, and can only charge."""
    efficiency, rated_kw = rules.inverter_efficiency, plant.inverter_kw if inverts else 0.0
    dc_pv_kw, dc_wind_kw = pv_kw * rules.pv_on_dc, wind_kw * rules.wind_on_dc
    ac_pv_kw, ac_wind_kw = pv_kw - dc_pv_kw, wind_kw - dc_wind_kw
    dc_hydro_kw = hydro_kw * rules.hydro_on_dc
    ac_hydro_kw = hydro_kw - dc_hydro_kw
    ac_kw, dc_kw = ac_hydro_kw + ac_pv_kw + ac_wind_kw, dc_pv_kw + dc_wind_kw + dc_hydro_kw
    passed_kw = most_output_kw(dc_kw, rated_kw, efficiency)
    high_kw = most_output_kw(dc_kw + bank.discharge_kw, rated_kw, efficiency)
    spare_kw, charger_kw = dc_kw - bank.charge_kw, rules.charger_share * plant.inverter_kw
    low_kw = min(max(ac_output_kw(spare_kw, efficiency), -charger_kw), passed_kw)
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
        plant.battery_kwh > 0 or ac_hydro_kw > 0,
    )


def can_give_kw(rules: Settings, plant: Plant, bank: Bank, balance: Balance, floor_soc_pct: float) -> float:
    """Through the whole hour, without going below a floor."""
    above_kwh = max(0.0, bank.stored_kwh - floor_soc_pct * 0.01 * plant.battery_kwh)
    return min(
        balance.battery_can_give_kw,
        delivered_kwh(above_kwh, rules.one_way_efficiency, rules.inverter_efficiency),
    )


def wants_genset(
    rules: Settings, plant: Plant, bank: Bank, balance: Balance, load_kw: float, running: bool
) -> bool:
    net_kw = load_kw - balance.renewable_kw
    floor_pct = (
        genset_start_soc_pct(rules.start_soc_pct, bank.reserve_soc_pct) + running * STOP_HYSTERESIS_PCT
    )
    low = genset_needed(net_kw, 0.0, can_give_kw(rules, plant, bank, balance, floor_pct))
    short = genset_needed(net_kw, balance.reserve_kw, balance.battery_can_give_kw)
    charging = keeps_charging(plant.cycle_charging, bank.soc_pct, rules.stop_soc_pct, net_kw)
    return (
        low | short | (running & (plant.battery_kwh > 0) & (charging | (bank.full_charge_due & (net_kw > 0))))
    )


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
    held = (plant.genset_kw <= 0) | (unchanged_h < (rules.min_run_h if running else rules.min_rest_h))
    if quiet:
        wanted = critical_feeders_want_genset(rules, plant, bank, balance, critical_kw, running)
    else:
        wanted = wants_genset(rules, plant, bank, balance, load_kw, running)
    wanted = wanted if balance.forms_grid else (critical_kw if quiet else load_kw) > 0
    return running if held else wanted


def headroom(rules: Settings, plant: Plant, bank: Bank, balance: Balance, running: bool) -> Headroom:
    without_battery_kw = balance.renewable_kw + (plant.genset_kw if running else 0.0)
    carry_kw = min(
        CAPACITY_MARGIN * (without_battery_kw + balance.battery_can_give_kw),
        without_battery_kw + can_give_kw(rules, plant, bank, balance, bank.reserve_soc_pct),
    )
    restore_kw = COVER_MARGIN * without_battery_kw if plant.battery_kwh > 0 else carry_kw
    restore_kw = carry_kw if bank.soc_pct >= bank.reserve_soc_pct + rules.restore_margin_pct else restore_kw
    live = 1.0 if running else 1.0 if balance.forms_grid else 0.0
    return Headroom(live * carry_kw, live * restore_kw)


def with_genset(plant: Plant, genset_kw: float) -> Plant:
    """The plant while only this much of its gensets' rating can be used."""
    pv_kw, wind_kw, _, battery_kwh, inverter_kw, cycle_charging, pct_per_kwh = plant
    return Plant(pv_kw, wind_kw, genset_kw, battery_kwh, inverter_kw, cycle_charging, pct_per_kwh)


def genset_choice(rules: Settings, number: float) -> GensetChoice:
    """One of the layout's three choices of genset, by its number from 0."""
    small, middle, large = rules.layout.choices
    return GensetChoice(
        small.share if number < 1 else middle.share if number < 2 else large.share,
        small.idle_l_per_h_kw
        if number < 1
        else middle.idle_l_per_h_kw
        if number < 2
        else large.idle_l_per_h_kw,
        small.l_per_kwh if number < 1 else middle.l_per_kwh if number < 2 else large.l_per_kwh,
    )


def switched_supply(
    rules: Settings,
    plant: Plant,
    bank: Bank,
    weather: Weather,
    demand: Demand,
    running: bool,
    unchanged_h: float,
) -> Supply:
    """Which sources run, where some are on the inverter's AC input or behind a changeover."""
    layout, (load_kw, critical_kw, quiet), (river_kw, pv_kw, wind_kw) = rules.layout, demand, weather
    # A design with no inverter has no input either: its sources feed the village directly.
    has_input = plant.inverter_kw > 0
    limit_kw = min(layout.input_limit_kw, layout.input_limit_share * plant.inverter_kw) if has_input else inf
    hydro_kw = min(river_kw, limit_kw) if layout.hydro_on_input else river_kw

    # An inverter that cannot add to its input leaves it for the battery, when that carries more.
    either_or = layout.hydro_on_input and layout.input_switches and has_input
    stored = take_balance(rules, plant, bank, 0.0, pv_kw, wind_kw, load_kw, True)
    on_battery = hydro_kw < min(
        load_kw + stored.reserve_kw, headroom(rules, plant, bank, stored, False).carry_kw
    )
    off_hydro_kw = 0.0 if either_or and on_battery else hydro_kw
    off_inverts = on_battery or not either_or
    off = take_balance(rules, plant, bank, off_hydro_kw, pv_kw, wind_kw, load_kw, off_inverts)

    on_hydro_kw = 0.0 if layout.one_at_a_time else hydro_kw
    on_inverts = not (layout.input_switches and (layout.genset_on_input or layout.hydro_on_input))
    on = take_balance(rules, plant, bank, on_hydro_kw, pv_kw, wind_kw, load_kw, on_inverts)
    needed_kw = load_kw + on.reserve_kw - on.renewable_kw
    small, middle, _ = layout.choices
    choice = 0.0 if needed_kw <= small.share * plant.genset_kw else 1.0
    choice = max(choice if needed_kw <= middle.share * plant.genset_kw else 2.0, layout.first_choice)
    genset_kw = genset_choice(rules, choice).share * plant.genset_kw
    genset_kw = min(genset_kw, limit_kw) if layout.genset_on_input else genset_kw

    # A genset that takes another source's place runs only if it carries the load, or more of it.
    carry_kw = headroom(rules, with_genset(plant, genset_kw), bank, on, True).carry_kw
    helps = genset_kw >= needed_kw or carry_kw > headroom(rules, plant, bank, off, False).carry_kw
    runs = helps and genset_runs(rules, plant, bank, off, load_kw, critical_kw, quiet, running, unchanged_h)
    used_kw = on_hydro_kw if runs else off_hydro_kw
    balance = take_balance(
        rules, plant, bank, used_kw, pv_kw, wind_kw, load_kw, on_inverts if runs else off_inverts
    )
    return Supply(balance, runs, genset_kw, choice, river_kw - used_kw)


def genset_kw_for(
    rules: Settings, plant: Plant, bank: Bank, balance: Balance, load_kw: float, served_kw: float
) -> float:
    """A running genset's output."""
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
    net_kw, low_kw, high_kw = served_kw - balance.ac_kw, balance.inverter_low_kw, balance.inverter_high_kw
    return genset_share_kw(target_kw, net_kw, low_kw, high_kw, min_load_kw, plant.genset_kw)


def share_load(rules: Settings, bank: Bank, balance: Balance, genset_kw: float, served_kw: float) -> Sharing:
    """What the inverter and the battery each do for the load served, beside what the genset gives."""
    efficiency, one_way = rules.inverter_efficiency, rules.one_way_efficiency
    inverter_kw = max(served_kw - balance.ac_kw - genset_kw, min(balance.inverter_low_kw, 0.0))
    left_dc_kw = balance.dc_kw - dc_input_kw(inverter_kw, efficiency)
    charge_kw = min(left_dc_kw, bank.charge_kw)
    drawn_kw = -stored_kw(charge_kw, one_way)
    excess_kw = balance.ac_kw + genset_kw + inverter_kw - served_kw + left_dc_kw - charge_kw
    return Sharing(inverter_kw, charge_kw, drawn_kw, excess_kw)
