"""Tells which legacy code page a file is in, from the words in it that are not ASCII.

General detectors need running text, and fail on a list of a few place names. Here a code page fits if the
words spell known names in it, or else if they keep to the alphabet of one of its languages.
"""

import re
from collections.abc import Collection

from lambdaplane.files.names import folded

_PUNCTUATION = "\u00a0\u00ad‘’“”„–—…€°µ×·©«»§"
_CYRILLIC = "абвгдеёжзийклмнопрстуфхцчшщъыьэюяєіїґўђјљњћџ"

#: A code page and the letters beyond ASCII of one of its languages. The first that fits is taken.
_ALPHABETS = (
    ("cp1252", "äöüßéèàç"),
    ("cp1252", "àâæçéèêëîïôœùûüÿ"),
    ("cp1252", "áéíóúñüïçàèò"),
    ("cp1252", "áàâãçéêíóôõú"),
    ("cp1252", "åäöæøéü"),
    ("cp1252", "àèéìòù"),
    ("cp1250", "áéíóöőúüű"),
    ("cp1250", "ąćęłńóśźż"),
    ("cp1250", "áäčďéěíĺľňóôŕřšťúůýž"),
    ("cp1250", "čćđšž"),
    ("cp1250", "ăâîşţ"),
    ("cp1254", "âçğıİîöşûü"),
    ("cp1252", "áðéíóúýþæö"),
    ("cp1257", "ąčęėįšųūž"),
    ("cp1257", "āčēģīķļņšūž"),
    ("cp1251", _CYRILLIC),
    ("cp1253", "αβγδεζηθικλμνξοπρσςτυφχψωάέήίόύώϊϋΐΰ"),
    ("cp1252", "àáâãäåæçèéêëìíîïñòóôõöøùúûüÿßœ"),
    ("cp1250", "áâăäąćçčďđéęëěíîĺľłńňóôőöŕřśşšţťúůűüýźżžß"),
)
_OTHERS = ("cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950", "cp850", "cp852", "mac-roman")

#: What no language of a code page writes, though another's text read in it would.
_MISSPELT = {
    "cp1252": re.compile(r"õ(?!e)|ì\w|è(?=[aeiouy])|ø(?=[eií]\w)(?<=[pt]ø)|[^\W\x00-\x7f]{4}", re.I),
    "cp1250": re.compile(r"[^\W\x00-\x7f]{5}"),
    "cp1251": re.compile(r"[a-z][^\W\x00-\x7f]|[^\W\x00-\x7f][a-z]|\b[ъыь]", re.I),
    "cp1253": re.compile(r"[a-z][^\W\x00-\x7f]|[^\W\x00-\x7f][a-z]|ς\w"),
}
_WORD = re.compile(r"[^\W\d_]+")


def guess_code_page(runs: Collection[bytes], known: Collection[str] = ()) -> str | None:
    """The code page that makes sense of `runs`, the file's stretches of bytes between ASCII separators."""
    pages = dict.fromkeys([*(page for page, _ in _ALPHABETS), *_OTHERS])
    readings = {page: text for page in pages if (text := _decoded(runs, page)) is not None}
    wanted = _foreign_words(" ".join(known))
    matches = {page: len(wanted & _foreign_words(text)) for page, text in readings.items()}
    if any(matches.values()):
        return max(matches, key=matches.__getitem__)
    for page, letters in _ALPHABETS:
        if page in readings and _fits(readings[page], page, letters):
            return page
    return None


def _decoded(runs: Collection[bytes], page: str) -> str | None:
    try:
        return b" ".join(runs).decode(page)
    except UnicodeDecodeError:
        return None


def _foreign_words(text: str) -> set[str]:
    return {word for word in _WORD.findall(folded(text)) if not word.isascii()}


def _fits(text: str, page: str, letters: str) -> bool:
    allowed = set(letters + letters.upper() + _PUNCTUATION)
    if not all(character.isascii() or character in allowed for character in set(text)):
        return False
    if _MISSPELT.get(page, _MISSPELT["cp1250"]).search(text):
        return False
    # In the wrong code page, letters of another script come out in a jumble of cases.
    scripts = (word for word in _WORD.findall(text) if not re.search("[A-Za-z]", word))
    return all(word.istitle() or word.islower() or word.isupper() for word in scripts)
