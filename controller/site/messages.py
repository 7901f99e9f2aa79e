"""Who is sent messages, how, and how many."""

import re
from typing import ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.language import Language
from controller.secrets import Secret
from controller.site.base import Section

AlarmSeverity = Literal["info", "warning", "critical"]


class Recipient(Section):
    also_called: ClassVar = {
        "sms": ("phone", "number", "mobile", "tel"),
        "url": ("apprise", "address"),
        "language": ("lang",),
        "after_s": ("escalate_after_s", "delay_s"),
    }

    url: Secret | None = None
    """Where one Apprise address is kept: Telegram, ntfy, e-mail or an SMS service. Give this or `sms`."""
    sms: str | None = None
    """A phone number with its country code, reached through this site's own modem."""
    language: Language = "en"
    """English, Amharic or Afaan Oromoo."""
    min_severity: AlarmSeverity = "warning"
    """Less severe alarms are not sent."""
    after_s: float = Field(default=0, ge=0, le=7 * 86_400)
    """For a second person: send an alarm only if nobody has acknowledged it for this long."""
    summary: bool = True
    """Also send the daily summary."""
    daily_cap: int = Field(default=20, ge=1, le=1000)
    """The most messages in one day. The last quarter is kept for critical alarms."""
    max_length: int | None = Field(default=None, ge=140, le=3000)
    """The most characters in one message. Default: 1,500, or 400 for `sms`."""

    @field_validator("sms", mode="before")
    @classmethod
    def _is_a_number(cls, given: object) -> str:
        number = re.sub(r"[\s().-]", "", given) if isinstance(given, str) else ""
        number = re.sub(r"^00", "+", number)
        if not re.fullmatch(r"\+[1-9][0-9]{6,14}", number):
            raise ValueError('write it in quotes, with its country code, as "+251911234567"')
        return number

    @model_validator(mode="after")
    def _has_one_way(self) -> Self:
        if (self.url is None) == (self.sms is None):
            raise ValueError("give either url or sms. To reach a person in both ways, name two recipients")
        return self


class Messages(Section):
    recipients: dict[str, Recipient] = Field(default_factory=dict, max_length=20)
    summary_hour: float = Field(default=7, ge=0, lt=24)
    """When the summary of the day before is sent, in local time."""
    gap_s: float = Field(default=600, ge=0, le=86_400)
    """The shortest time between two messages to one person. A new critical alarm waits at most one minute."""
    sms_spool: str = "/var/spool/gammu"
    """The folder that holds gammu-smsd's outbox, sent and error folders."""
