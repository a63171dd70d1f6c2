"""The command line: arguments in, tables out."""

from revmax.cli.process import main

__all__ = ["main"]
