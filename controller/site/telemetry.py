"""Where telemetry is kept and sent."""

from controller.site.base import Section


class Telemetry(Section):
    pass
