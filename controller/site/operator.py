"""The local page, alarms and the webhook."""

from ipaddress import ip_address
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import Field, PlainValidator, field_validator, model_validator

from controller.secrets import Secret
from controller.site.base import Percent, Section
from controller.site.messages import AlarmSeverity as AlarmSeverity
from controller.site.messages import Messages

AlarmKind = Literal[
    "blackout", "black-start-failed", "stopped", "critical-feeder-off",
    "frequency-low", "frequency-high", "frequency-lost", "frequency-source-suspect",
    "frequency-oscillating", "ballast-ignores-setpoint", "outside-grid",
    "voltage-low", "voltage-high",
    "turbine-tripped", "turbine-weak", "hydro-low", "low-river", "ballast-failed",
    "pv-low", "pv-device-low",
    "inverter-tripped", "battery-low", "battery-empty", "battery-voltage-low", "battery-voltage-high",
    "battery-hot", "battery-cold", "battery-data-lost",
    "genset-no-start", "genset-no-stop", "genset-tripped", "genset-by-hand", "genset-not-in-auto",
    "fuel-low", "genset-low-fuel", "genset-not-supplying",
    "readings-disagree",
    "feeder-fault", "phases-unbalanced", "charge-reading-wrong", "battery-disconnected",
    "open-valve", "close-valve", "gate-stuck", "sensor-broken", "changeover-stuck",
    "locked-but-live", "feeder-waits", "other-writer",
    "device-silent", "bus-silent", "network-silent", "all-silent",
    "device-fault", "bad-readings", "no-effect",
    "store-full", "store-failing", "store-damaged", "uplink-down", "server-down", "samples-rejected",
    "no-fresh-plan", "clock-not-set", "controller-slow", "program-fault",
]  # fmt: skip


class Page(Section):
    enabled: bool = True
    """Serve the operator page and its HTTP API."""
    host: str = "127.0.0.1"
    """The address to listen on. "0.0.0.0" opens the page to phones on the local network."""
    port: int = Field(default=8080, ge=0, le=65_535)
    """0 takes any free port."""
    names: tuple[Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,253}$")], ...] = ()
    """More host names for the page. IP addresses, localhost and this computer's name always work."""
    token: Secret | None = None
    """The token that a command needs. Default: Mebrat creates one, in the file "token" in the state
    directory."""
    operators: tuple[Annotated[str, Field(pattern=r"^[^\s\x00-\x1f][^\x00-\x1f]{0,39}$")], ...] = Field(
        default=(), max_length=50
    )
    """The operators' names. Each gets a token in "operator-tokens.json" in the state directory. The log then
    shows who gave each command."""
    language: Literal["en", "am", "om"] = "en"
    """The page's language until a reader chooses another: English, Amharic or Afaan Oromoo."""

    @field_validator("host")
    @classmethod
    def _is_an_address(cls, host: str) -> str:
        try:
            return str(ip_address("127.0.0.1" if host.strip().lower() == "localhost" else host.strip()))
        except ValueError:
            raise ValueError('give an IP address of this computer, or "0.0.0.0" for all of them') from None


class AlarmTuning(Section):
    enabled: bool = True
    """If false, this kind is never raised."""
    severity: AlarmSeverity | None = None
    """Replaces the default severity of this kind."""
    delay_s: float | None = Field(default=None, ge=0, le=7 * 86_400)
    """How long the condition must last. It replaces the default delay of this kind."""


class Alarms(Section):
    frequency_band_pct: float = Field(default=2, ge=0.2, le=20)
    """The largest difference from the nominal frequency that gives no alarm."""
    voltage_band_pct: float = Field(default=10, ge=2, le=30)
    """The largest difference from the nominal voltage that gives no alarm."""
    fuel_pct: Percent | None = None
    """The level at which to order fuel. Default: 10 above control.genset.low_fuel_pct."""
    hydro_ratio: float = Field(default=0.6, gt=0, le=0.9)
    """There is an alarm if the water gives less than this share of the season's usual output."""
    pv_ratio: float = Field(default=0.9, gt=0, le=1.5)
    """There is an alarm if, for days, the best hour of PV is below this share of the output under an average
    sky."""
    kinds: dict[AlarmKind, AlarmTuning] = Field(default_factory=dict)
    """Changes to single kinds of alarm."""


def check_webhook_url(url: str) -> str:
    """Raises ValueError, with the cure. The message never quotes the address, which may hold a key."""
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or " " in url or not url.isprintable():
        raise ValueError('write it as "https://HOST/PATH"')
    return url


def _url_or_secret(given: Any) -> str | Secret:
    if isinstance(given, Secret):
        return given
    if not isinstance(given, str):
        return Secret.model_validate(given)
    if "@" in urlsplit(check_webhook_url(given.strip())).netloc:
        raise ValueError('an address with a login is a secret. Write { env = "NAME" } or { file = "path" }')
    return given.strip()


class Webhook(Section):
    url: Annotated[str | Secret, PlainValidator(_url_or_secret)]
    """Where alarms are posted. Give it as a secret if the address holds a key."""
    token: Secret | None = None
    """Sent as a bearer token."""
    min_severity: AlarmSeverity = "warning"
    """Less severe alarms are not sent."""
    ca_file: str | None = None
    """The certificate that signed the server's. Default: the system's authorities."""
    timeout_s: float = Field(default=30, ge=1, le=600)
    """How long the server may take to answer."""
    format: Literal["mebrat", "discord", "ntfy", "telegram"] = "mebrat"
    """What the server expects: Mebrat's own JSON, or only the text, in the format of one of these
    services."""
    chat_id: str | int | None = None
    """The chat to post in, which "telegram" needs."""

    @model_validator(mode="after")
    def _has_a_chat(self) -> "Webhook":
        if (self.format == "telegram") != (self.chat_id is not None):
            raise ValueError('format = "telegram" needs a chat_id, and no other format takes one')
        return self


class Logbook(Section):
    genset_service_h: float | None = Field(default=250, ge=1, le=100_000)
    """Running hours from one service of a genset to the next. Take it from the engine's manual."""
    turbine_service_h: float | None = Field(default=None, ge=1, le=100_000)
    """The same for a turbine. Default: no reminder."""


class Operator(Section):
    page: Page = Page()
    alarms: Alarms = Alarms()
    webhook: Webhook | None = None
    messages: Messages = Messages()
    logbook: Logbook = Logbook()
