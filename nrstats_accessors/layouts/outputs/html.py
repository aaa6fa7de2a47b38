"""Results as HTML for notebooks. All text is escaped, and colours are left to the theme."""

from collections.abc import Iterable, Sequence
from html import escape

# These stop a notebook from typesetting what lies between two dollar signs.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"
_LINE = "margin:0.35em 0"
_WARNING = f"{_LINE};padding-left:0.6em;border-left:3px solid #d9822b"
_TABLE = f"{_LINE};border-collapse:collapse;font-variant-numeric:tabular-nums"
_CELL = "padding:0.15em 0.6em;white-space:nowrap"
_RULE = "border-bottom:1px solid #888"


def as_html(
    title: str,
    rows: Iterable[Sequence[str]],
    header: Sequence[str] = (),
    lines: Iterable[str] = (),
    warnings: Iterable[str] = (),
) -> str:
    """A table whose rows each start with their name, between a title and lines of text."""
    head = "".join(_tag("th", text, f"{_CELL};text-align:right;{_RULE}") for text in ("", *header))
    body = "".join(_row(name, cells) for name, *cells in rows)
    parts = [
        _tag("div", title, f"{_LINE};font-weight:bold") if title else "",
        f'<table style="{_TABLE}">',
        f"<thead><tr>{head}</tr></thead>" if header else "",
        f"<tbody>{body}</tbody></table>",
        *(_tag("div", line, _LINE) for line in lines if line),
        *(_tag("div", f"Warning: {warning}", _WARNING) for warning in warnings),
    ]
    return f'<div class="{_NO_MATHS}">{"".join(parts)}</div>'


def _row(name: str, cells: Iterable[str]) -> str:
    numbers = "".join(_tag("td", text, f"{_CELL};text-align:right") for text in cells)
    return f"<tr>{_tag('th', name, f'{_CELL};text-align:left')}{numbers}</tr>"


def _tag(tag: str, text: str, style: str) -> str:
    return f'<{tag} style="{style}">{escape(text)}</{tag}>'
