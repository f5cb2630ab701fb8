"""The `dmactl` command before its subcommands are added, which `app.py` does."""

import typer

app = typer.Typer(
    help="Sound, optimise and tune a dynamic metasurface antenna. Start with `dmactl run --cycles 3`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
