"""The commands. Each imports what it needs when it runs, which keeps --help quick."""

from pathlib import Path
from typing import Annotated

import typer

from rope_stream.cli import opening
from rope_stream.cli.analyze import analyze
from rope_stream.cli.enhance import enhance
from rope_stream.cli.flags import output_flag
from rope_stream.cli.help import GroupedCommand, RootCommand
from rope_stream.cli.live import preview, record
from rope_stream.cli.printing import say
from rope_stream.cli.review import events, evidence

app = typer.Typer(
    cls=RootCommand,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"rope-stream {version('rope-stream')}")
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Make dark video watchable."""


for command in (opening.open, enhance, events, evidence, preview, record, analyze):
    app.command(cls=GroupedCommand)(command)


@app.command()
def demo(
    output: Annotated[Path, output_flag("FOLDER", "Where to write the files.")] = Path(
        "rope-stream-demo"
    ),
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier demo.")
    ] = False,
) -> None:
    """Make a night clip, enhance it, and write before and after."""
    from rope_stream.demo import make_demo

    for path in make_demo(output, overwrite=overwrite):
        say(f"Wrote {path}")


@app.command()
def doctor() -> None:
    """Show the back ends, encoders and cameras that work here."""
    from rope_stream.doctor import examine

    for heading, rows in examine().items():
        print(heading)
        for name, finding in rows.items():
            print(f"  {name:<20}{finding}")
