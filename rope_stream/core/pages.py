"""Pages that open with no server and run no script, from the templates beside this file."""

import os
import re
from urllib.parse import quote, unquote_to_bytes

from rope_stream.core.run_log import format_time


def link_to(file: str) -> str:
    """The address of a file beside the page."""
    return quote(os.fsencode(file), safe="")


def list_links(text: str) -> list[str]:
    """The files that a page of ours links to."""
    return [os.fsdecode(unquote_to_bytes(link)) for link in re.findall(r'href="([^"]*)"', text)]


def render_page(template: str, **values: object) -> str:
    """Every value is escaped. What is not Unicode in a file's name becomes a question mark."""
    import jinja2  # Only a run that writes a page waits for it.

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rope_stream.core"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"link": link_to, "time": format_time}
    return environment.get_template(template).render(values).encode(errors="replace").decode()
