"""Keeping the catalogues up with the source: `python -m controller.language.upkeep`. Needs Babel."""

import re
import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from io import BytesIO
from pathlib import Path

from babel.messages.catalog import Catalog, Message
from babel.messages.pofile import read_po, write_po

from controller.language.catalogue import PAGE
from controller.language.clauses import PLACEHOLDER, key_of
from controller.language.extraction import extract_clauses, extract_labels, extract_phrases
from controller.language.translator import LANGUAGES

PACKAGE = Path(__file__).parents[1]
TRANSLATED = [language for language in LANGUAGES if language != "en"]

# For each file, the first pattern that fits decides. Messages about the site file, servers and protocols are
# for the installer, and stay English.
_METHODS = (
    (r"operator/(page/static/.*\.(js|html)|report/as_html\.py)", extract_labels),
    (r"control/lookahead/.*\.py", extract_phrases),
    (r"operator/(page/.*|report/.*|terminal|locate|files|webhook|identity)\.py", extract_phrases),
    (
        r"(control/.*|operator/.*|devices/(guard|other_writer|claims|polling/.*)|service)\.py",
        extract_clauses,
    ),
    (r"(lookahead/runner|runtime/safe_core|telemetry/reasons|language/composed)\.py", extract_clauses),
)
_HEADER = """\
# Mebrat in {name}. Model-translated: no native speaker has checked it.
# Keep each {{gap}} as it is. Entries marked #~ translate events that older releases stored."""
_BEGUN = datetime(2026, 12, 20, tzinfo=UTC)


def template(package: Path = PACKAGE) -> Catalog:
    """Every text that the source holds now."""
    catalog, spellings = Catalog(), dict[str, str]()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.*")):
        method = next((method for pattern, method in _METHODS if re.fullmatch(pattern, name)), None)
        for _, kind, text, notes in method(BytesIO((package / name).read_bytes())) if method else ():
            context = PAGE if kind == "label" else None
            text = text if context else spellings.setdefault(key_of(text), text)
            catalog.add(text, locations=[(name, 0)], auto_comments=notes, context=context)
    return catalog


def path_of(language: str) -> Path:
    return PACKAGE / "language" / "catalogues" / f"{language}.po"


def load(language: str) -> Catalog:
    """The language's catalogue, empty if it has none yet."""
    path = path_of(language)
    return read_po(BytesIO(path.read_bytes() if path.exists() else b""), abort_invalid=True)


def _shape(message: Message) -> tuple[str | None, str]:
    shape = PLACEHOLDER.sub("{}", str(message.id))
    return message.context, shape if message.context else key_of(shape)


def updated(language: str, old: Catalog, wanted: Catalog) -> Catalog:
    """A translation follows its text when only a gap's name changes. One no longer used is kept."""
    new = Catalog(
        language,
        header_comment=_HEADER.format(name=LANGUAGES[language]),  # type: ignore[index]
        project="Mebrat",
        version="1",
        msgid_bugs_address="-",
        creation_date=_BEGUN,
        revision_date=old.revision_date if isinstance(old.revision_date, datetime) else _BEGUN,
        last_translator=old.last_translator if len(old) else "model-translated",
        language_team=language,
        fuzzy=False,
    )
    known = [message for message in (*old.obsolete.values(), *old) if message.id and message.string]
    by_shape = {_shape(message): message for message in known}
    by_text = {(message.context, message.id): message for message in known}
    for message in (message.clone() for message in wanted if message.id):
        message.flags.clear()
        if before := by_text.get((message.context, message.id)) or by_shape.get(_shape(message)):
            gaps = (PLACEHOLDER.findall(str(text)) for text in (before.id, message.id))
            message.string = _renamed(str(before.string), dict(zip(*gaps, strict=True)))
            message.flags, message.user_comments = before.flags & {"fuzzy"}, before.user_comments
        new[message.id] = message
    in_use = {_shape(message) for message in new}
    for shape, message in by_shape.items():
        if shape not in in_use and not message.context:
            new.obsolete[str(message.id)] = Message(message.id, message.string)
    return new


def _renamed(text: str, names: dict[str, str]) -> str:
    return PLACEHOLDER.sub(lambda gap: f"{{{names.get(gap[1], gap[1])}}}", text)


def save(language: str, catalog: Catalog) -> None:
    with path_of(language).open("wb") as file:
        write_po(file, catalog, width=0, include_lineno=False)


def problems(catalog: Catalog, wanted: Catalog) -> Iterator[str]:
    """Each text that is missing or unfinished, or whose gaps or numbers differ from the English."""
    for message in (message for message in wanted if message.id):
        found, english = catalog.get(message.id, message.context), str(message.id)
        if found is None or not found.string or found.fuzzy:
            yield f"missing: {english}"
        elif _fixed_parts(str(found.string)) != _fixed_parts(english):
            yield f"gaps or numbers differ: {english}"


def _fixed_parts(text: str) -> list[str]:
    return sorted(re.findall(r"\{[^{}]*\}|[{}]|\d+", text))


def main() -> int:
    """Update every catalogue, and list what a translator has left to do."""
    wanted, left = template(), 0
    for language in TRANSLATED:
        save(language, catalog := updated(language, load(language), wanted))
        for problem in problems(catalog, wanted):
            print(f"{path_of(language).name}: {problem}")
            left += 1
    print(f"{len(wanted)} texts in each of {len(TRANSLATED)} catalogues; {left} left to translate or mend.")
    return 1 if left else 0


if __name__ == "__main__":
    sys.exit(main())
