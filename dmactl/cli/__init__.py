"""The `dmactl` command. Each command is a thin layer over a public function, imported only when it runs."""

import sys


def main() -> None:
    try:
        from dmactl.cli.app import main as run_command

        run_command()
    except KeyboardInterrupt:  # before typer was ready for it
        sys.exit("Error: interrupted.")
