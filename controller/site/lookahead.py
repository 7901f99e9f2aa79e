"""The look-ahead strategy's settings."""

from controller.site.base import Section


class LookAhead(Section):
    pass
