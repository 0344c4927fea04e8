"""The open command."""

import math
import threading
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import typer

from rope_stream.cli.flags import Config, with_option_flags
from rope_stream.cli.printing import relay_log, say
from rope_stream.cli.streams import outliving_reader
from rope_stream.core.staging import PRIVATE_TITLE, delete_abandoned, find_temporary_folder
from rope_stream.settings.cameras import Camera, choose_cameras
from rope_stream.settings.schema import PAGE

PATIENCE_S = 1800
"""With no terminal to stop it from, it quits this long after the last page was closed."""
POLL_S = 0.1


def _check_source(camera: Camera) -> None:
    """Before any browser is opened for it."""
    from rope_stream.media.stills.reader import is_still
    from rope_stream.pipeline.source import Source

    source = Source.find(camera.written, camera.settings.for_camera)
    if source.files and not is_still(source.name):
        source.open(camera.settings.for_reading).close()


@with_option_flags
def open(
    file: Annotated[
        str, typer.Argument(metavar="[FILE]", help="A video or a photograph.", show_default=False)
    ] = "",
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.", rich_help_panel=PAGE)
    ] = False,
    no_terminal: Annotated[bool, typer.Option("--no-terminal", hidden=True)] = False,
    config: Config = None,
    **options: Any,
) -> None:
    """Adjust a video or a photograph in the browser, and save it."""
    from rope_stream.cli.browser import starting_browser
    from rope_stream.viewer.web.opening_routes import OpeningRoutes
    from rope_stream.viewer.web.server import Server

    [camera] = choose_cameras([file], config, **options)
    settings = camera.settings.changed(start=0, duration=None, frames=None, crop=None)
    # Quiet, since frames that the page skips are missing from no result.
    camera, quit = replace(camera, settings=settings.changed(quiet=True)), threading.Event()
    relay_log(quiet=settings.quiet)
    if file and not no_terminal:  # Otherwise the page says what is wrong.
        _check_source(camera)
    delete_abandoned(find_temporary_folder(), PRIVATE_TITLE)

    def announce(url: str) -> None:
        with outliving_reader():
            print(url, flush=True)
        if not no_browser:
            open_in_browser(url)

    routes = partial(OpeningRoutes, camera, quit, say, PATIENCE_S if no_terminal else math.inf)
    with (
        starting_browser() as open_in_browser,
        Server(settings.host, settings.port, announce, say) as server,
        server.serving(routes),
    ):
        while not quit.wait(POLL_S):
            pass
