"""Ctrl-C while the command is still importing should end it quietly, as it does later."""

import os
import signal
import sys


def _interrupted(number: int, _frame: object) -> None:
    os.write(2, b"kronscale: interrupted\n")
    os._exit(128 + number)


def _is_the_command() -> bool:
    program = os.path.basename(sys.argv[0]) if sys.argv else ""
    return program == "kronscale" or (program == "-m" and __package__ in sys.orig_argv)


def finish() -> None:
    """Restore Python's handler, since from here on the command catches KeyboardInterrupt itself."""
    if signal.getsignal(signal.SIGINT) is _interrupted:
        signal.signal(signal.SIGINT, signal.default_int_handler)


if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, _interrupted)
