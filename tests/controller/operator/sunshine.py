"""The simulator's weather shown to the alarms, without the rest of the plant, so that months take seconds."""

from controller.operator.alarms.watch import Watch
from controller.snapshot import DeviceState, Reading
from tests.controller.operator.harness import healthy_cycle, local_s

STEP_S = 900
NEW_YEAR_S = local_s("2026-01-01 00:00")


class Sunshine:
    def __init__(self, site, year, first_day=0):
        self.site, self.watch, self.day, self.raised = site, Watch(site), first_day, []
        self._pv_kw = year.pv_kw_per_kw * site.pv.rated_kw
        self._arrays = [name for name in site.devices if name.startswith(("mppt", "pv"))] or [*site.devices][
            :1
        ]

    def advance(self, days, clean_share=1.0, shares=None, **changes):
        """`shares` is what single devices give of their due. Notes each alarm as (day, key)."""
        for _ in range(days):
            for at_s in range(self.day * 86_400 + 7 * 3600, self.day * 86_400 + 18 * 3600, STEP_S):
                each_kw = float(self._pv_kw[at_s // 3600 % 8760]) * clean_share / len(self._arrays)
                kws = {name: each_kw * (shares or {}).get(name, 1) for name in self._arrays}
                devices = {
                    n: DeviceState(True, {}, {"pv.power_w": Reading(1000 * kw, at_s)})
                    for n, kw in kws.items()
                }
                cycle = healthy_cycle(
                    self.site, at_s, NEW_YEAR_S, devices, pv_kw=sum(kws.values()), **changes
                )
                self.raised += [(self.day, c.alarm.key) for c in self.watch.look(cycle) if c.what == "raised"]
            self.day += 1
        return self
