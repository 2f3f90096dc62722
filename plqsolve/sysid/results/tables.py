"""Tables of text, for a terminal and for a notebook."""

from collections.abc import Sequence
from html import escape


def as_text(rows: Sequence[Sequence[str]]) -> str:
    """Return the rows in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def as_html(rows: Sequence[Sequence[str]], headed: bool) -> str:
    """Return the rows as HTML. If `headed`, the first holds headings."""
    style, lines = 'style="text-align:left;padding:.1em .6em"', []
    for k, row in enumerate(rows):
        tag = "th" if headed and k == 0 else "td"
        lines.append(
            "<tr>" + "".join(f"<{tag} {style}>{escaped(c)}</{tag}>" for c in row) + "</tr>"
        )
    return f'<table class="tex2jax_ignore mathjax_ignore"><tbody>{"".join(lines)}</tbody></table>'


def escaped(text: str) -> str:
    """Return a caller's text so that HTML takes it for neither markup nor mathematics."""
    # A delimiter of TeX in an element of its own cannot pair with another.
    return escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")
