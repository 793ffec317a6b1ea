"""Build an HTML page from text, tables and figures. Every piece of text is escaped here, and only here."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from html import escape
from io import BytesIO
from pathlib import Path
from xml.etree import ElementTree

from matplotlib import rc_context
from matplotlib.figure import Figure

from linopy_dr.runtime.formatting import Table

# Even a fault in the escaping could then neither run a script nor fetch anything.
POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
UNBROKEN = 20  # characters of a label, such as a date and time, that stay on one line
FONTS = "font-family: 'DejaVu Sans', Verdana, sans-serif"


class Page:
    def __init__(self, title: str) -> None:
        self.title = title
        self.plots: dict[str, Figure] = {}
        self._parts = [_element("h1", title)]

    def heading(self, text: str) -> None:
        self._parts.append(_element("h2", text))

    def text(self, text: str, look: str = "") -> None:
        self._parts.append(_element("p", text, look))

    def figures(self, figures: Mapping[str, str]) -> None:
        cards = (
            f"<div>{_element('dt', name)}{_element('dd', value)}</div>" for name, value in figures.items()
        )
        self._parts.append(f'<dl class="figures">{"".join(cards)}</dl>')

    def terms(self, terms: Mapping[str, str]) -> None:
        pairs = (_element("dt", name) + _element("dd", text) for name, text in terms.items())
        self._parts.append(f'<dl class="terms">{"".join(pairs)}</dl>')

    def bullets(self, texts: Iterable[str]) -> None:
        self._parts.append(f"<ul>{''.join(_element('li', text) for text in texts)}</ul>")

    def tables(self, tables: Iterable[Table], folded_under: str = "") -> None:
        html = f'<div class="tables">{"".join(map(_table, tables))}</div>'
        self._parts.append(
            f"<details>{_element('summary', folded_under)}{html}</details>" if folded_under else html
        )

    def plot(self, name: str, figure: Figure, description: str) -> None:
        self.plots[name] = figure
        self._parts.append(f"<figure>{_inline(figure, name, description)}</figure>")

    def html(self, footer: str) -> str:
        look = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
        head = [
            '<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<link rel="icon" href="data:,">',
            _element("title", self.title),
            f"<style>\n{look}</style>",
        ]
        body = ["<main>", *self._parts, "</main>", _element("footer", footer)]
        lines = [
            "<!DOCTYPE html>",
            '<html lang="en">',
            "<head>",
            *head,
            "</head>",
            "<body>",
            *body,
            "</body>",
        ]
        return "\n".join([*lines, "</html>\n"])


def _element(tag: str, text: str, look: str = "") -> str:
    opening = f'{tag} class="{look}"' if look else tag
    return f"<{opening}>{escape(text)}</{tag}>"


def _table(table: Table) -> str:
    def row(tag: str, cells: list[str]) -> str:
        looks = ["text" if len(cell) > UNBROKEN else "text short" for cell in cells[: table.left]]
        looks += ["truthful" if name.startswith("Truthful") else "" for name in table.header[table.left :]]
        looks += [""] * len(cells)
        return f"<tr>{''.join(_element(tag, *pair) for pair in zip(cells, looks, strict=False))}</tr>\n"

    caption = _element("caption", table.title) if table.title else ""
    header = f"<thead>{row('th', table.header)}</thead>" if any(table.header) else ""
    body = "".join(row("td", cells) for cells in table.rows)
    return f'<div class="table"><table>{caption}{header}<tbody>{body}</tbody></table></div>'


@contextmanager
def _text_as_text() -> Iterator[None]:
    """The browser then draws the letters, those that matplotlib's font lacks too."""
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "drmodel"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _inline(figure: Figure, name: str, description: str) -> str:
    """The figure as an SVG element, with ids that no other figure on the page has."""
    stream = BytesIO()
    with _text_as_text():
        figure.savefig(stream, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = ElementTree.fromstring(stream.getvalue())
    for element in svg.iter():
        element.tag = element.tag.rpartition("}")[2]
        given, element.attrib = element.attrib, {}
        for key, value in given.items():
            key = key.rpartition("}")[2]
            if key in ("id", "href", "clip-path"):
                value = re.sub(r"^(url\(#|#|)", rf"\g<1>{name}-", value)
            elif key == "d":
                value = " ".join(re.sub(r"(\.\d\d)\d+", r"\1", value).split())
            elif key == "style":
                value = re.sub(r"font-family:[^;]*", FONTS, value)
            element.set(key, value)
    for parent in svg.findall(".//style/.."):
        parent.clear()  # Its rule would apply to the whole page.
    svg.attrib = {"viewBox": svg.attrib["viewBox"], "role": "img", "aria-label": description}
    return re.sub(r">\n\s*<", "><", ElementTree.tostring(svg, encoding="unicode"))
