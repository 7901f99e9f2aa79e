"""The bundled catalogues against the source, and the tools that keep them."""

from io import BytesIO

import pytest
from babel.messages.catalog import Catalog
from babel.messages.pofile import read_po, write_po

from controller.language import translator, upkeep
from controller.language.catalogue import PAGE, parse_catalogue, read_catalogue
from controller.language.extraction import extract_clauses, extract_labels
from controller.operator.alarms.kinds import KINDS


@pytest.fixture(scope="module")
def wanted():
    return upkeep.template()


@pytest.mark.parametrize("language", upkeep.TRANSLATED)
def test_every_text_in_the_source_has_a_translation_with_the_same_gaps(language, wanted):
    """If this fails, run `python -m controller.language.upkeep`, and translate what it lists."""
    catalog = upkeep.load(language)
    assert len(wanted) > 700
    assert list(upkeep.problems(catalog, wanted)) == []
    by_babel = {(m.context or "", m.id): m.string for m in (*catalog.obsolete.values(), *catalog) if m.id}
    assert read_catalogue(language) == by_babel
    say = translator(language)
    assert [kind.advice for kind in KINDS.values() if not say.understands(kind.advice)] == []
    for (context, english), text in by_babel.items():
        if context == PAGE and english.startswith(("Sun Mon", "Jan Feb", "Meskerem")):
            assert len(text.split(" ")) == len(english.split(" "))


def catalog_of(**entries):
    catalog = Catalog()
    for english, text in entries.items():
        catalog.add(english, text)
    return catalog


def test_a_missing_unfinished_or_mismatched_entry_is_a_problem():
    texts = {
        "Gone": "",
        "Low {hz}": "Gadi {volts}",
        "Wait 5 s": "Eegi 50",
        "Unsure": "Shakkii",
        "Good": "Gaarii",
    }
    catalog = catalog_of(**texts)
    catalog["Unsure"].flags.add("fuzzy")
    assert list(upkeep.problems(catalog, catalog_of(**texts, New=""))) == [
        "missing: Gone",
        "gaps or numbers differ: Low {hz}",
        "gaps or numbers differ: Wait 5 s",
        "missing: Unsure",
        "missing: New",
    ]


def test_an_update_follows_a_renamed_gap_and_keeps_the_words_of_old_events():
    old = catalog_of(**{"{a} is under {b}": "{b} gadi {a}", 'Old "words"': 'Jecha "durii"'})
    for _ in range(2):
        saved = BytesIO()
        write_po(
            saved, upkeep.updated("om", old, catalog_of(**{"{low} is under {high}": "", "New": ""})), width=20
        )
        old = read_po(BytesIO(saved.getvalue()))
    assert parse_catalogue(saved.getvalue().decode().replace("\n", "\r\n")) == {
        ("", "{low} is under {high}"): "{high} gadi {low}",
        ("", 'Old "words"'): 'Jecha "durii"',
    }


def test_a_fuzzy_entry_is_not_shown():
    text = '#, fuzzy\nmsgid "On"\nmsgstr "Guess"\n\nmsgctxt "page"\nmsgid "On"\nmsgstr "Ifeera"\n'
    assert parse_catalogue(text) == {("page", "On"): "Ifeera"}


SOURCE = b'''
"""A docstring is left."""
def reasons(site, seen) -> "Reasons":
    log.info("So is the log")
    key = f"relay.close_{seen.channel}"
    yield f"The tank is at {seen.fuel_pct:.0f} %. Fill it; then press Reset"
    yield "Starting: {}", phrase("today"), f"{listed(names)} may be off"
    hint = "For the installer"  # English only
'''


def test_the_extractors_find_what_an_operator_reads_and_no_more():
    assert [text for _, _, text, _ in extract_clauses(BytesIO(SOURCE))] == [
        "The tank is at {fuel_pct} %",
        "Fill it",
        "then press Reset",
        "Starting",
        "today",
        "{names} may be off",
    ]
    page = b'split("x"); t("Log"); safety(\n"Stop?"); <p class="a" data-t>Asking</p><p data-tag="1">No</p>'
    assert [text for _, _, text, _ in extract_labels(BytesIO(page))] == ["Log", "Stop?", "Asking"]
