"""Starting a browser on an address that holds a token.

Every user of a machine can read a program's command line. So the browser is given a file that only
this user can read, which sends it on to the address.
"""

import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from rope_stream.cli.printing import say
from rope_stream.core.pages import render_page
from rope_stream.core.staging import private_folder

NO_BROWSER = "No browser could be started. Open that address in one."


def _choose_folder() -> Path | None:
    """A browser from a snap, as on Ubuntu, sees the home folder but not the temporary one."""
    return (
        Path.home() if any(Path("/snap/bin", n).exists() for n in ("firefox", "chromium")) else None
    )


def _start(page: Path) -> None:
    if not webbrowser.open(page.as_uri()):
        say(NO_BROWSER)


@contextmanager
def starting_browser() -> Iterator[Callable[[str], None]]:
    """Gives a function to call with the address. The file lasts until the context is left."""

    def open_address(url: str) -> None:
        try:
            folder = cleanup.enter_context(private_folder(_choose_folder()))
            (page := folder / "open.html").touch(0o600)
            page.write_text(render_page("redirect.html", url=url), "utf-8")
        except OSError:
            say(NO_BROWSER)
            return
        # On a thread, since some browsers return only when they are closed.
        threading.Thread(target=_start, args=[page], name="rope-stream", daemon=True).start()

    with ExitStack() as cleanup:
        yield open_address
