"""Matching finished English against a catalogue. The expected texts come from the small one below."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import InputError
from controller.language import Translator, language_of, plain_english, translate

SMALL = {
    "The battery is low": "BATTERY LOW",
    "Stopping the genset": "STOPPING",
    "Tell the clinic": "TELL CLINIC",
    "held by the operator": "HELD",
    "the ballast": "BALLAST",
    "the battery": "BATTERY",
    "and": "&",
    "Holding frequency with {listed}": "{listed} HOLD",
    "{label} is ordered off for {span}": "FOR {span} OFF {label}",
    "{minutes} min": "MIN {minutes}",
    "from {start} until {end}": "{start}>{end}",
}


def small(english, *keep):
    return Translator("om", {("", key): text for key, text in SMALL.items()}, keep)(english)


@pytest.mark.parametrize(
    ("english", "expected"),
    [
        ("The battery is low: 21 %. Tell the clinic.", "BATTERY LOW: 21 %. TELL CLINIC."),
        ("Stopping the genset: the battery is low (held by the operator)", "STOPPING: BATTERY LOW (HELD)"),
        ("Holding frequency with the ballast and the battery", "BALLAST & BATTERY HOLD"),
        ("Mill is ordered off for 15 min.\nTell the clinic", "FOR MIN 15 OFF Mill.\nTELL CLINIC"),
        ("from 21:00 until 23:30", "21:00>23:30"),
        ("Something new happened. Tell the clinic.", "Something new happened. TELL CLINIC."),
        ("from the river until it rains", "from the river until it rains"),
    ],
)
def test_each_clause_is_translated_and_what_is_unknown_stays_english(english, expected):
    assert small(english) == expected


@settings(max_examples=60, derandomize=True)
@given(
    st.sampled_from(["the battery", "St. Mary: east", "{span}", "Mill (old", 'a "b" and c', "ክሊኒክ; 2"])
    | st.text(' .,:;()"{}%-abM1ሰ', min_size=3, max_size=20).filter(
        lambda text: text == text.strip() and text.isprintable()
    )
)
def test_a_users_label_comes_through_whole(label):
    assert small(f"{label} is ordered off for 15 min.", label) == f"FOR MIN 15 OFF {label}."


@settings(max_examples=40, derandomize=True)
@given(st.lists(st.sampled_from([*SMALL, ", ", " and ", ": ", "(", ")", '"', ". ", "x"]), max_size=40))
def test_any_jumble_of_clauses_gives_text_and_loses_no_figure(pieces):
    assert "4711" in small("".join(pieces) + " 4711")


def test_a_device_named_after_its_kind_leaves_the_kind_translated():
    text = 'The inverter was stopped by its own protection. The device "inverter" does not answer.'
    assert translate(text, "am", {"inverter"}) == 'ኢንቨርተር በራሱ መከላከያ ቆሟል። መሣሪያ "inverter" ምላሽ አይሰጥም።'


def test_amharic_has_its_own_stops():
    assert translate("Worse: The village has no power.", "am") == "ተባብሷል፦ መንደሩ መብራት የለውም።"


def test_plain_english_spares_the_engineers_words_but_not_a_label():
    plain = plain_english(frozenset({"Ballast shed"}))
    assert plain("Ballast shed: shed because the battery is empty") == (
        "Ballast shed: switched off because the battery is empty"
    )
    assert plain("Black start: starting a source") == "Restart: starting a source"
    assert plain("Holding frequency with the ballast") == "Holding frequency with the surplus heater"


def test_a_language_is_named_as_browsers_name_it():
    assert [language_of(tag) for tag in ("AM", "am-ET", "om_ET", " en")] == ["am", "am", "om", "en"]
    with pytest.raises(InputError, match="choose from en, am, om"):
        translate("On", "fr")
