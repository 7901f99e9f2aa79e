"""The local page, commands and alarms."""

from controller.site.base import Section


class Operator(Section):
    pass
