"""The operator's languages. The program speaks and stores English, which is translated when it is shown."""

from controller.language.translator import LANGUAGES, Language, Translator, phrase, translate, translator

__all__ = ["LANGUAGES", "Language", "Translator", "phrase", "translate", "translator"]
