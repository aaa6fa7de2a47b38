"""A table of printed cells as LaTeX."""

import re
from collections.abc import Sequence

_NUMBER = r"-?(?:inf|\d+(?:\.\d*)?(?:e[+-]\d+)?)"
_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


def as_latex(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Each row starts with a name, above which there is no header."""
    lines = [
        rf"\begin{{tabular}}{{l{'r' * len(header)}}}",
        r"\hline",
        _row(["", *map(_text, header)]),
        r"\hline",
        *(_row([_text(name), *map(_cell, cells)]) for name, *cells in rows),
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines)


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _text(text: str) -> str:
    # The line break before it would take a leading bracket or star for its own argument.
    return "{}" * text.startswith(("[", "*")) + text.translate(_ESCAPES)


def _cell(text: str) -> str:
    if not re.fullmatch(rf"{_NUMBER}(?: ± (?:{_NUMBER}|NaN))?", text):
        return _text(text)
    text = re.sub(r"e([+-]\d+)", lambda power: rf" \times 10^{{{int(power[1])}}}", text)
    return (
        "$"
        + text.replace("±", r"\pm").replace("inf", r"\infty").replace("NaN", r"\mathrm{NaN}")
        + "$"
    )
