"""Translating finished English text, by matching its clauses against a catalogue's.

So the control core needs no gettext calls, and an event stored years ago can be shown in any language.
What matches nothing stays English.
"""

import re
from collections.abc import Collection, Iterator
from functools import cache, lru_cache
from typing import Literal, NamedTuple

from controller.errors import InputError
from controller.language.catalogue import PAGE, Catalogue, read_catalogue
from controller.language.clauses import PLACEHOLDER, cut, key_of

Language = Literal["en", "am", "om"]
LANGUAGES: dict[Language, str] = {"en": "English", "am": "አማርኛ", "om": "Afaan Oromoo"}
"""Each with its own name for itself."""

UNCHECKED = "Model translation: no native speaker has checked it."

LONGEST_CLAUSE = 400
_DEEPEST = 6
_SURE_LETTERS = 12
"""A pattern with fewer letters, such as "from {time}", fits too much. All in its gaps must be understood."""
_UNIT_LETTERS = 5
_STOPS = {"am": {".": "።", ":": "፦", ";": "፤", ",": "፣"}}
_USERS_OWN = re.compile(r"(^|_)(labels?|names?|feeders?|bus|path|point|by|village|signal|closed|source)$")
"""Gaps with such a name hold a user's own words."""
_WORD = re.compile(r"[A-Za-z]{3,}")
_UNITS = re.compile(r"\b(kWh|kVA|HTTP)\b")
_ASIDE = re.compile(r"(.*?)\s*\((.+)\)")
_MASK = 0xF0000

PLAIN_WORDS = {
    "shed": "switched off",
    "shedding": "switching off",
    "ballast": "surplus heater",
    "black start": "restart",
    "the bus is dead": "the main line has no power",
}
_JARGON = re.compile(rf"(?<![{{_])\b({'|'.join(PLAIN_WORDS)})\b(?!}})", re.IGNORECASE)


def phrase(english: str) -> str:
    """Marks a text for the catalogues that the extractor would pass over, such as a single word."""
    return english


class _Pattern(NamedTuple):
    parts: list[str]
    """Fixed words and the names of gaps, in turn."""
    longest_part: str
    letters: int
    translation: str

    def gaps_in(self, clause: str) -> dict[str, str] | None:
        """What stands in each gap, or None if the clause does not fit. Takes linear time."""
        first, *middle, last = self.parts[::2]
        if not (key_of(clause).startswith(key_of(first)) and clause.endswith(last)):
            return None
        rest, values = clause[len(first) : len(clause) - len(last)], []
        for fixed in middle:
            value, found, rest = rest.partition(fixed) if fixed else (rest, " ", "")
            if not found:
                return None
            values.append(value)
        return dict(zip(self.parts[1::2], (*values, rest), strict=True))


class _Result(NamedTuple):
    text: str
    english_words: int = 0


class Translator:
    """Call it with any English text. `keep` holds the users' labels, which are never translated."""

    def __init__(self, language: str, catalogue: Catalogue, keep: Collection[str] = ()) -> None:
        self.language, self._keep, self._stops = language, frozenset(keep), _STOPS.get(language, {})
        self._comma = self._stops.get(",", ",") + " "
        self.labels = {english: text for (context, english), text in catalogue.items() if context == PAGE}
        clauses = {english: text for (context, english), text in catalogue.items() if not context}
        self._fixed = {key_of(english): text for english, text in clauses.items()}
        patterns = [
            _Pattern(parts, max(parts[::2], key=len)[1:], sum(map(str.isalpha, "".join(parts[::2]))), text)
            for english, text in clauses.items()
            if len(parts := PLACEHOLDER.split(english)) > 1
        ]
        self._patterns = sorted(patterns, key=lambda pattern: -pattern.letters)
        # A label such as "St. Mary" must not be cut, so one private character stands in for it.
        awkward = sorted((k for k in self._keep if re.search(r'[.:;,()"]| and ', k) and len(k) > 2), key=len)
        self._masks = {_MASK + index: label for index, label in enumerate(reversed(awkward))}
        self._part = lru_cache(maxsize=2048)(self._translate_part)
        self._whole = lru_cache(maxsize=512)(self._translate_whole)

    def __call__(self, english: str) -> str:
        return self._whole(english).text if self._fixed else english

    def label(self, english: str, **values: object) -> str:
        """One of the page's or the reports' own labels, with the given gaps filled."""
        return PLACEHOLDER.sub(lambda gap: str(values.get(gap[1], gap[0])), self.labels.get(english, english))

    def understands(self, english: str) -> bool:
        """Whether no English word would be left, but for the users' own."""
        return not self._whole(english).english_words

    def _translate_whole(self, english: str) -> _Result:
        for code, label in self._masks.items():
            english = english.replace(label, chr(code))
        text, left = self._text(english, 0)
        return _Result(text.translate(self._masks), left)

    def _text(self, english: str, depth: int) -> _Result:
        text, left = "", 0
        for clause, mark in cut(english):
            result = self._part(clause, depth)
            if result.text != clause or not result.english_words:
                mark = self._stops.get(mark[:1], mark[:1]) + mark[1:]
            text, left = text + result.text + mark, left + result.english_words
        return _Result(text, left)

    def _translate_part(self, english: str, depth: int) -> _Result:
        clause = english.strip()
        best = _Result(clause, len(_WORD.findall(_UNITS.sub("", clause))))
        if clause in self._keep or not re.search("[A-Za-z]", clause):
            return _Result(english)
        if depth <= _DEEPEST and len(clause) <= LONGEST_CLAUSE:
            for reading in self._readings(clause, depth + 1):
                if not reading.english_words or reading.english_words < best.english_words:
                    best = reading
                if not reading.english_words:
                    break
        return _Result(english.replace(clause, best.text, 1), best.english_words)

    def _readings(self, clause: str, depth: int) -> Iterator[_Result]:
        """The ways to understand a clause, the likeliest first."""
        if fixed := self._fixed.get(key_of(clause)):
            yield _Result(_cased(fixed, clause))
        for pattern in self._patterns:
            if pattern.longest_part in clause and (gaps := pattern.gaps_in(clause)) is not None:
                reading = self._fill(pattern, gaps, clause, depth)
                if pattern.letters >= _SURE_LETTERS or not reading.english_words:
                    yield reading
        if aside := _ASIDE.fullmatch(clause):
            before, inside = self._part(aside[1], depth), self._text(aside[2], depth)
            yield _Result(f"{before.text} ({inside.text})".lstrip(), before[1] + inside[1])
        for comma in list(re.finditer(", ", clause))[:3]:
            head, tail = self._part(clause[: comma.start()], depth), self._part(clause[comma.end() :], depth)
            if not (head.english_words or tail.english_words):
                yield _Result(f"{head.text}{self._comma}{tail.text}")
        head_text, found, tail_text = clause.rpartition(" and ")
        if found:
            items = [self._part(item, depth) for item in (*head_text.split(", "), tail_text)]
            if all(not item.english_words or " " not in item.text for item in items):
                *others, last = (item.text for item in items)
                yield _Result(self._joined(self._comma.join(others), last), sum(item[1] for item in items))

    def _fill(self, pattern: _Pattern, gaps: dict[str, str], clause: str, depth: int) -> _Result:
        filled = {name: self._gap(name, value, depth) for name, value in gaps.items()}
        text = PLACEHOLDER.sub(lambda gap: filled.get(gap[1], _Result(gap[0])).text, pattern.translation)
        opening = PLACEHOLDER.match(pattern.translation)
        if pattern.letters > _UNIT_LETTERS and not (opening and _USERS_OWN.search(opening[1])):
            text = _cased(text, clause)
        return _Result(text, sum(result.english_words for result in filled.values()))

    def _gap(self, name: str, value: str, depth: int) -> _Result:
        if _USERS_OWN.search(name):
            return self._own(value)
        # A word of ours in a gap of ours is translated, even if a device bears it as its name.
        return _Result(self._fixed[value]) if value in self._fixed else self._part(value, depth)

    def _own(self, value: str) -> _Result:
        """Only the "and" of a list of known labels is ours."""
        head, found, last = value.rpartition(" and ")
        known = found and {*head.split(", "), last} <= self._keep | set(map(chr, self._masks))
        return _Result(self._joined(head, last) if known else value)

    def _joined(self, others: str, last: str) -> str:
        return f"{others} {self._fixed.get('and', 'and')} {last}"


def _cased(translation: str, like: str) -> str:
    """Capital at the start if the English has one. An abbreviation keeps its own."""
    if not like[:1].isalpha() or translation[:2].isupper() or translation.startswith("Mebrat"):
        return translation
    return (translation[:1].upper() if like[0].isupper() else translation[:1].lower()) + translation[1:]


def language_of(tag: str) -> Language:
    """The language of a tag such as "am" or "AM-et". Raises InputError if there is no catalogue for it."""
    for language in LANGUAGES:
        if re.split("[-_]", tag.strip().lower())[0] == language:
            return language
    raise InputError(f"lang: choose from {', '.join(LANGUAGES)}.")


@cache
def _catalogue(language: str) -> Catalogue:
    return {} if language_of(language) == "en" else read_catalogue(language_of(language))


@lru_cache(maxsize=4)
def plain_english(keep: frozenset[str] = frozenset()) -> Translator:
    """From English into English without the engineers' words. Blocks the first time."""
    clauses = (english for context, english in _catalogue("am") if not context)
    return Translator("en", {("", english): _plainly(english) for english in clauses}, keep)


def _plainly(english: str) -> str:
    return _JARGON.sub(lambda word: _cased(PLAIN_WORDS[word[0].lower()], word[0]), english)


@lru_cache(maxsize=16)
def translator(language: str, keep: frozenset[str] = frozenset()) -> Translator:
    """Blocks the first time, to read the catalogue. Raises InputError for an unknown language."""
    return Translator(language, _catalogue(language), keep)


def translate(english: str, language: str, keep: Collection[str] = ()) -> str:
    """Any of Mebrat's English texts, or several in a row, in `language`. Blocks the first time."""
    return translator(language, frozenset(keep))(english)
