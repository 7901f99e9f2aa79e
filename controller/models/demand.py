"""What the village draws on a typical day, and through which feeder.

A feeder's demand is its motor, during the motor's hours, plus its share of what the motors leave of the
profile. Deferrable pumps come on top, whenever they are switched on.
"""

from controller.site.base import Hours, within_hours
from controller.site.resources import Appliance, Demand, Growth, UserClass
from controller.site.schema import Site


def share_of_hour(hours: Hours, hour: int) -> float:
    """How much of the hour that starts at `hour` lies within the span."""
    start, end = hours
    spans = [(start, end)] if start <= end else [(start, 24), (0, end)]
    return sum(max(0.0, min(until, hour + 1) - max(since, hour)) for since, until in spans)


def span_h(hours: Hours) -> float:
    """The length of a period of the day, which may pass midnight."""
    start, end = hours
    return end - start if start <= end else 24 - start + end


def appliance_kwh_day(appliance: Appliance) -> float:
    """For one user of its class, on average."""
    return appliance.count * appliance.ownership * appliance.power_w * appliance.daily_h / 1000


def class_kwh_day(users: UserClass) -> float:
    """The daily energy of all the users in one class."""
    return users.count * sum(map(appliance_kwh_day, users.appliances))


def survey_profile_kw(demand: Demand) -> tuple[float, ...]:
    """Each appliance's energy, spread evenly over its hours."""
    uses = [
        (users.count * appliance_kwh_day(appliance) / span_h(appliance.hours), appliance.hours)
        for users in demand.survey.values()
        for appliance in users.appliances
        if span_h(appliance.hours)
    ]
    return tuple(sum(kw * share_of_hour(hours, hour) for kw, hours in uses) for hour in range(24))


def daily_profile_kw(site: Site) -> tuple[float, ...]:
    """24 hourly means, without the pumps. All zero if the site file has no figures."""
    demand = site.demand
    if demand is None:
        return (0.0,) * 24
    shape = demand.profile_kw or survey_profile_kw(demand)
    total_kwh = sum(shape)
    if not total_kwh:
        return ((demand.daily_kwh or 0) / 24,) * 24
    scale = (demand.daily_kwh or total_kwh) / total_kwh
    return tuple(kw * scale for kw in shape)


def feeder_shares(site: Site) -> dict[str, float]:
    """Each non-deferrable feeder's part of the demand that the motors leave. Equal, if none is given."""
    feeders = {name: feeder for name, feeder in site.feeders.items() if not feeder.deferrable}
    weights = {name: feeder.share for name, feeder in feeders.items()}
    if not any(weights.values()):
        weights = {name: float(not feeder.motor) for name, feeder in feeders.items()}
    total = sum(weights.values()) or 1
    return {name: weight / total for name, weight in weights.items()}


def running_motors_kw(site: Site, hour: float) -> dict[str, float]:
    """The power of each motor that works at this hour, by feeder."""
    return {
        name: feeder.motor.power_kw
        for name, feeder in site.feeders.items()
        if feeder.motor and within_hours(feeder.motor.hours, hour % 24)
    }


def split_load_kw(site: Site, load_kw: float, hour: float) -> dict[str, float]:
    """The village's load at this hour of the day, by non-deferrable feeder."""
    motors_kw = running_motors_kw(site, hour)
    rest_kw = max(0.0, load_kw - sum(motors_kw.values()))
    return {name: motors_kw.get(name, 0) + share * rest_kw for name, share in feeder_shares(site).items()}


def typical_feeders_kw(site: Site, hour: float) -> dict[str, float]:
    """What every feeder draws at this hour of the day if it is on. A pump draws its rating."""
    split_kw = split_load_kw(site, daily_profile_kw(site)[int(hour) % 24], hour)
    return {
        name: feeder.deferrable.power_kw if feeder.deferrable else split_kw[name]
        for name, feeder in site.feeders.items()
    }


def deferrable_kwh_day(site: Site, month: int) -> float:
    """What the pumps draw in a day. One with no relay cannot be switched, so it never stops."""
    return sum(
        pump.daily_kwh * (month in pump.months) if feeder.relay else 24 * pump.power_kw
        for feeder in site.feeders.values()
        if (pump := feeder.deferrable)
    )


def grown_population(population: float, rate: float, years: float) -> float:
    """The population after compound growth."""
    return float(population * (1 + rate) ** years)


def grown_kwh_day(today_kwh_day: float, growth: Growth, years: float) -> float:
    """Today's demand, plus that of the new households which connect."""
    households = growth.population / growth.household_size
    new_households = grown_population(households, growth.rate, years) - households
    each_kwh_day = growth.household_kwh_day or today_kwh_day / households
    return max(0.0, today_kwh_day + growth.penetration * new_households * each_kwh_day)


def growth_ratio(demand: Demand | None, today_kwh_day: float, years: float) -> float:
    """The demand after so many years, against today's. New households come until `growth.years`."""
    if demand is None:
        return 1.0
    growth, each = demand.growth, float((1 + demand.yearly_growth) ** years)
    if growth is None or not today_kwh_day:
        return each
    return each * grown_kwh_day(today_kwh_day, growth, min(years, growth.years)) / today_kwh_day


def connections_ratio(demand: Demand | None, years: float) -> float:
    """The number of customers after so many years, against today's."""
    if demand is None or (growth := demand.growth) is None:
        return 1.0
    return max(0.0, 1 + growth.penetration * (grown_population(1, growth.rate, min(years, growth.years)) - 1))
