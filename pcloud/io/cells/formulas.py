"""Text that a spreadsheet would run as a formula. An apostrophe keeps it text, and is taken off on reading."""

import re

_FORMULA = re.compile(r"'*(\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r])")


def as_text(word: str) -> str:
    return f"'{word}" if _FORMULA.match(word) else word


def as_written(word: str) -> str:
    return word[1:] if word[:1] == "'" and _FORMULA.match(word) else word
