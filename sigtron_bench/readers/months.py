"""Translate month names to English, the only language in which pandas parses dates."""

import re
import unicodedata
from collections import defaultdict

_ENGLISH_MONTHS = "january february march april may june july august september october november december"
_MONTHS_BY_LANGUAGE = (
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "januari februari maart april mei juni juli augustus september oktober november december",
)
_IRREGULAR_NAMES = {"jän": "jan", "jänner": "jan", "maerz": "mar", "mrz": "mar", "mrt": "mar", "maj": "may"}
_WORD = re.compile(r"[^\W\d_]{3,}")
_WEEKDAY_BEFORE_DAY = re.compile(r"^[^\W\d_]{2,}(-feira)?\.?,? (?=\d\d?\.?[- ](de )?[^\W\d_]{3})")


def _build_translations() -> dict[str, str]:
    """Map each unambiguous non-English month name or abbreviation to the English abbreviation."""
    months = _ENGLISH_MONTHS.split()
    months_by_prefix = defaultdict(set)
    for language in _MONTHS_BY_LANGUAGE:
        for name, month in zip(language.split(), months, strict=True):
            unaccented = unicodedata.normalize("NFD", name).encode("ascii", "ignore").decode()
            for length in range(3, len(name) + 1):
                months_by_prefix[name[:length]].add(month[:3])
                months_by_prefix[unaccented[:length]].add(month[:3])
    translations = dict(_IRREGULAR_NAMES)
    for name, candidates in months_by_prefix.items():
        if len(candidates) == 1 and not any(month.startswith(name) for month in months):
            translations[name] = candidates.pop()
    return translations


_TRANSLATIONS = _build_translations()


def translate_month_names(text: str) -> str:
    """Translate the month of the case-folded date `text`: `mo, 9. okt 2023` becomes `9. oct 2023`."""
    if not _WORD.search(text):
        return text
    text = _WEEKDAY_BEFORE_DAY.sub("", text).replace(" de ", " ")
    return _WORD.sub(lambda word: _TRANSLATIONS.get(word[0], word[0]), text)
