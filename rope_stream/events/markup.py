"""Pages that open with no server, and run no script. Whatever is not `Markup` becomes text."""

import html
import os
import re
from urllib.parse import quote, unquote_to_bytes

POLICY = (
    "default-src 'none'; img-src 'self' file:; media-src 'self' file:; style-src 'unsafe-inline'"
)
STYLE = """
body { max-width: 62em; margin: 2em auto; padding: 0 1em; font: 15px/1.45 system-ui, sans-serif; }
body, td, code { overflow-wrap: anywhere; }
h1, h2, td, code { white-space: pre-wrap; }
code span { white-space: pre; }
h2 { margin: 1.4em 0 0.4em; font-size: 1.2em; break-after: avoid; }
th { padding-right: 1.5em; text-align: left; vertical-align: top; white-space: nowrap; }
section { display: grid; grid-template-columns: repeat(auto-fill, minmax(17em, 1fr)); gap: 1.2em; }
section.pair { grid-template-columns: 1fr 1fr; }
figure { margin: 0; break-inside: avoid; }
img, video { display: block; width: 100%; max-height: 70vh; object-fit: contain; background: #000; }
li, tr { break-inside: avoid; }
cite { display: block; font-size: 0.85em; }
@media print { body { margin: 0; font-size: 10pt; } }
"""


class Markup(str):
    pass


def _escape(text: object) -> str:
    if isinstance(text, Markup):
        return text
    return html.escape(str(text).encode(errors="replace").decode())


def tag(name: str, /, *children: object, **attributes: str) -> Markup:
    """`class_` stands for `class`."""
    listed = "".join(f' {key.rstrip("_")}="{_escape(value)}"' for key, value in attributes.items())
    end = "" if name in ("img", "br", "meta") else f"</{name}>"
    return Markup(f"<{name}{listed}>{''.join(map(_escape, children))}{end}")


def link_to(file: str) -> str:
    """The address of a file beside the page."""
    return quote(os.fsencode(file), safe="")


def list_links(text: str) -> list[str]:
    """The files that a page of ours links to."""
    return [os.fsdecode(unquote_to_bytes(link)) for link in re.findall(r'href="([^"]*)"', text)]


def table(rows: dict[str, object]) -> Markup:
    return tag("table", *(tag("tr", tag("th", key), tag("td", cell)) for key, cell in rows.items()))


def page(title: str, *body: Markup) -> str:
    head = (
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", content=POLICY, **{"http-equiv": "Content-Security-Policy"}),
        tag("title", title),
        tag("style", Markup(STYLE)),
    )
    lines = ("<!doctype html>", '<html lang="en">', *head, tag("h1", title), *body, "</html>\n")
    return "\n".join(lines)
