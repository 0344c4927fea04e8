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


def _check_inputs(first: Camera, inputs: list[str]) -> None:
    """Before any browser is opened for them."""
    from rope_stream.media.common.opening import check_readable
    from rope_stream.media.common.paths import is_folder
    from rope_stream.media.stills.reader import is_still
    from rope_stream.pipeline.source import Source

    if len(inputs) != 1 or is_folder(inputs[0]):
        for name in inputs:
            check_readable(name)
        return
    source = Source.find(first.written, first.settings.for_camera)
    if source.files and not is_still(source.name):
        source.open(first.settings.for_reading).close()


@with_option_flags
def open(
    inputs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[INPUT]", help="Videos, photographs or a folder.", show_default=False
        ),
    ] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.", rich_help_panel=PAGE)
    ] = False,
    no_terminal: Annotated[bool, typer.Option("--no-terminal", hidden=True)] = False,
    config: Config = None,
    **options: Any,
) -> None:
    """See videos, photographs or a whole night in the browser, and save them."""
    from rope_stream.cli.browser import starting_browser
    from rope_stream.viewer.web.opening_routes import OpeningRoutes
    from rope_stream.viewer.web.server import Server

    inputs = [name for name in inputs or [] if name]
    [camera] = choose_cameras(inputs[:1] or [""], config, **options)
    settings = camera.settings.changed(start=0, duration=None, frames=None, crop=None)
    # Quiet, since frames that the page skips are missing from no result.
    camera, quit = replace(camera, settings=settings.changed(quiet=True)), threading.Event()
    relay_log(quiet=settings.quiet)
    if not no_terminal:  # Otherwise the page says what is wrong.
        _check_inputs(camera, inputs)
    delete_abandoned(find_temporary_folder(), PRIVATE_TITLE)

    def announce(url: str) -> None:
        with outliving_reader():
            print(url, flush=True)
        if not no_browser:
            open_in_browser(url)

    patience_s = PATIENCE_S if no_terminal else math.inf
    routes = partial(OpeningRoutes, camera, inputs, quit, say, patience_s)
    with (
        starting_browser() as open_in_browser,
        Server(settings.host, settings.port, announce, say) as server,
        server.serving(routes),
    ):
        while not quit.wait(POLL_S):
            pass
