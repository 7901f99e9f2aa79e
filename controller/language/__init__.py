"""The operator's languages. The program speaks and stores English, which is translated when it is shown."""

from controller.language.translator import (
    LANGUAGES,
    UNCHECKED,
    Language,
    Translator,
    language_of,
    phrase,
    plain_english,
    translate,
    translator,
)

__all__ = [
    "LANGUAGES",
    "UNCHECKED",
    "Language",
    "Translator",
    "language_of",
    "phrase",
    "plain_english",
    "translate",
    "translator",
]
