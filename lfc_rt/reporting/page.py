"""The pieces of the HTML page. Every text passes through `_text`, so that it stays text."""

import base64
import html
import math
from collections.abc import Iterable
from pathlib import Path

from lfc_rt.reporting.names import printable
from lfc_rt.reporting.tables import PageTable

# The browser itself then refuses any script and any request.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def document(title: str, parts: Iterable[str]) -> str:
    styles = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
    head = (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{element('title', title)}\n<style>\n{styles}</style>\n</head>\n<body>"
    )
    return "\n".join([head, element("h1", title), *filter(None, parts), "</body>\n</html>\n"])


def element(tag: str, text: str) -> str:
    return f"<{tag}>{_text(text)}</{tag}>"


def verdict(heading: str, lines: Iterable[str], good: bool | None) -> str:
    """The box with which a page opens: green if all is well, red if not, and grey for None."""
    items = "".join(element("li", line) for line in lines)
    kind = {True: "good", False: "bad", None: "open"}[good]
    return f'<section class="verdict {kind}">{element("strong", heading)}<ul>{items}</ul></section>'


def folded(title: str, text: str) -> str:
    return f"<details>{element('summary', title)}{element('pre', text)}</details>"


def figure(svg: bytes, caption: str) -> str:
    """As an image, so that the ids of one figure cannot clash with another's."""
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    image = f'<img src="{source}" alt="{_text(caption)}">'
    return f"<figure>{image}{element('figcaption', caption)}</figure>"


def table(content: PageTable) -> str:
    if not content.rows:
        return ""
    numeric = [
        any(isinstance(cell, float) for cell in column)
        for column in zip(*content.rows, strict=True)
    ]

    def row(tag: str, cells: Iterable[object]) -> str:
        opening = {False: f"<{tag}>", True: f'<{tag} class="number">'}
        marked = zip(numeric, cells, strict=True)
        return f"<tr>{''.join(f'{opening[n]}{_cell(cell)}</{tag}>' for n, cell in marked)}</tr>\n"

    head, body = row("th", content.header), "".join(row("td", cells) for cells in content.rows)
    return f'<div class="wide"><table>\n<thead>{head}</thead>\n<tbody>{body}</tbody></table></div>'


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return "–"
    return f"{value:.5g}" if isinstance(value, float) else _text(str(value))


def _text(text: str) -> str:
    return html.escape(printable(text))
