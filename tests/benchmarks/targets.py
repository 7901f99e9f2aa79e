"""Figures beside their targets, and the exit status that follows."""


class Targets:
    def __init__(self):
        self.status = 0

    def at_most(self, name, value, limit, unit, digits=1):
        self._show(name, value, unit, digits, f"at most {limit:g}", value <= limit)

    def at_least(self, name, value, limit, unit, digits=1):
        self._show(name, value, unit, digits, f"at least {limit:g}", value >= limit)

    def _show(self, name, value, unit, digits, target, met):
        figure = f"{value:.{digits}f} {unit}".rstrip()
        print(f"{name}: {figure} (target: {target}){'' if met else '  MISSED'}", flush=True)
        self.status |= not met
