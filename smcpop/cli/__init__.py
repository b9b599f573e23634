"""The command line: arguments in, library calls, text out."""

import sys

__all__ = ["main"]

INTERRUPTED = 130  # the shell's exit code for Ctrl-C


def main() -> None:
    """Run the `smcpop` command. Its imports are in here, so that Ctrl-C during them stops it as at any other time."""
    try:
        from smcpop.cli.interrupts import insistent_interrupts

        with insistent_interrupts():
            from smcpop.cli.app import run_command
        run_command()
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        sys.exit(INTERRUPTED)
