"""An answer of the API in the reader's language. The names of keys decide what is translated.

So a new field needs no code here: Mebrat's words go under a key in `SAFETY` or `OTHER`, and a user's under
any other, such as "label" or "note".
"""

from typing import Any

from controller.language import Translator, plain_english, translator
from controller.runtime.offload import politely
from controller.site.schema import Site

SAFETY = frozenset({"headline", "text", "advice", "effects"})
"""Beside each of these goes its English, under the same key with "_en"."""
OTHER = frozenset({"reason", "reasons", "summary", "problem", "back", "battery_outlook"})


class Wording:
    """Making one blocks, to read a catalogue. `plain` spares the reader of English the engineers' words."""

    def __init__(self, site: Site, language: str, plain: bool) -> None:
        labels = (feeder.label or name for name, feeder in site.feeders.items())
        machines = (*site.turbines, *site.gensets, *site.inverters)
        keep = frozenset({site.site.name or site.site.id, *labels, *site.devices, *site.buses, *machines})
        self._english = plain_english(keep) if plain else translator("en")
        self.say: Translator = self._english if language == "en" else translator(language, keep)

    def __call__(self, value: Any, spoken: bool = False) -> Any:
        """A copy of a JSON value, translated."""
        if isinstance(value, str):
            return self.say(value) if spoken else value
        if isinstance(value, list | tuple):
            return [self(item, spoken) for item in politely(value)]
        if not isinstance(value, dict):
            return value
        copy = {key: self(item, spoken or key in SAFETY or key in OTHER) for key, item in value.items()}
        if self.say is not self._english:
            for key in sorted(SAFETY & value.keys()):
                item = value[key]
                copy[f"{key}_en"] = (
                    self._english(item) if isinstance(item, str) else [*map(self._english, item)]
                )
        return copy
