"""The preview and record commands."""

from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rope_stream.cli.flags import Config, output_flag, with_option_flags
from rope_stream.cli.printing import announce_backend, relay_log, say
from rope_stream.core.errors import SettingsError
from rope_stream.settings.cameras import choose_cameras
from rope_stream.settings.schema import Settings

if TYPE_CHECKING:
    from rope_stream.viewer.web.server import Server

KINDS = "a camera's number or name, an rtsp, rtmp or http address, or a file"


def _make_server(settings: Settings, options: dict[str, Any]) -> "Server | None":
    if settings.web:
        from rope_stream.viewer.web.server import Server

        return Server(settings.host, settings.port, lambda url: print(url, flush=True), say)
    if options["host"] or options["port"]:
        raise SettingsError("--host and --port are for the page. Add --web.")
    return None


@with_option_flags
def preview(
    source: Annotated[
        str, typer.Argument(metavar="[SOURCE]", help=f"What to watch: {KINDS}.")
    ] = "0",
    output: Annotated[str | None, output_flag("FILE", "Record to this file as well.")] = None,
    config: Config = None,
    **options: Any,
) -> None:
    """Watch a camera or a file in a window, a page or a video call."""
    from rope_stream.viewer.preview.session import Session, Viewer

    [camera] = choose_cameras([source], config, **options)
    settings = camera.settings
    relay_log(quiet=settings.quiet)
    server = _make_server(settings, options)
    viewer: Viewer
    if settings.virtual_camera:
        from rope_stream.viewer.virtual_camera import VirtualCamera

        viewer = VirtualCamera(say)
    elif server:
        viewer, server = server, None
    else:
        from rope_stream.viewer.window.window import Window

        viewer = Window(say)
    loops = settings.web or settings.virtual_camera
    with viewer, server or nullcontext(), Session(camera, output, say, loops=loops) as session:
        if session.wait_for_picture():
            announce_backend(session.settings)
            with server.previewing(session) if server else nullcontext():
                viewer.show(session)


@with_option_flags
def record(
    sources: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SOURCE]...", help=f"Each {KINDS}. Default: the config's cameras."),
    ] = None,
    output: Annotated[
        Path | None,
        output_flag("FOLDER", "Where the segments go. Not needed if every camera has a restream."),
    ] = None,
    config: Config = None,
    **options: Any,
) -> None:
    """Enhance cameras around the clock, into files or restreams."""
    from rope_stream.recorder.recorder import Recorder

    cameras = choose_cameras(sources or [], config, **options)
    if not cameras:
        raise SettingsError("There is nothing to record. Name a source, or a --config of cameras.")
    relay_log(quiet=cameras[0].settings.quiet)
    with ExitStack() as serving:
        if server := _make_server(Settings.load(config, **options), options):
            serving.enter_context(server)
        recorder = Recorder(cameras, output, say)
        if recorder.is_ready:
            announce_backend(cameras[0].settings.changed(analysis="fast"))
            if server:
                from rope_stream.viewer.web.grid_routes import GridRoutes

                serving.enter_context(server.serving(lambda: GridRoutes(recorder)))
            recorder.run()
    raise typer.Exit(1 if recorder.failures else 0)
