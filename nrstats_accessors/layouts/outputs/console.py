"""Text that the console can print, whatever its encoding."""

import sys

_IN_ASCII = {"−": "-", "–": "-", "±": "+/-", "×": "x", "χ": "chi", "²": "^2"}


def printable(text: str) -> str:
    """Spell in ASCII, or else escape, each character that standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None)
    if text.isascii() or encoding is None:
        return text
    return "".join(_printable_character(character, encoding) for character in text)


def _printable_character(character: str, encoding: str) -> str:
    try:
        character.encode(encoding)
    except (UnicodeEncodeError, LookupError):
        return _IN_ASCII.get(character) or character.encode("ascii", "backslashreplace").decode()
    return character
