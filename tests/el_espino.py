"""The measured load of El Espino, Bolivia (S. Balderrama's thesis repository, EUPL 1.1)."""

import csv
from statistics import fmean

from controller.control.lookahead.forecast.outlook import Outlook
from controller.site import load_site

FILE = "series/el_espino_load_5min_2016h1.csv"


def day_ahead_errors_kw(reference_data):
    """Mean absolute errors over the same hours: the controller's forecast, and "same as yesterday"."""
    with (reference_data / FILE).open(newline="") as file:
        samples_kw = [float(power_kw) for _, power_kw in list(csv.reader(file))[1:]]
    # The site file says nothing of demand, so the forecast starts from nothing.
    outlook = Outlook(load_site("dillamo", {"demand": None}))
    hours_kw = [fmean(samples_kw[first : first + 12]) for first in range(0, len(samples_kw), 12)]
    forecast, yesterday = [], []
    for index, power_kw in enumerate(samples_kw):
        for score in outlook.observe(300.0 * index, {"load": power_kw}):
            if score.forecast_kw is not None:
                forecast.append(abs(score.forecast_kw - hours_kw[score.hour]))
                yesterday.append(abs(hours_kw[score.hour - 24] - hours_kw[score.hour]))
    assert len(forecast) > 180 * 24
    return fmean(forecast), fmean(yesterday)


def el_espino_site(reference_data):
    """Goda Warke's dry-season plant under this load, scaled. The site file's profile is then wrong."""
    demand = {"file": str(reference_data / FILE), "unit": "kW", "daily_kwh": 1270}
    return load_site("goda-warke", {"demand": demand, "river": {"flow_m3s": [0.0] * 12}})
