"""The command line: arguments in, tables out."""

INTERRUPTED = 130


def main() -> None:
    # Every import is inside, so that Ctrl-C gives no traceback from the first moment on.
    try:
        from revmax.cli.process import run_and_leave

        run_and_leave()
    except KeyboardInterrupt:
        raise SystemExit(INTERRUPTED) from None
