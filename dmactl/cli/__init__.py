"""The `dmactl` command. Each command is a thin layer over a public function, imported only when it runs."""

from dmactl.cli.app import main

__all__ = ["main"]
