"""The command `range-entropy`, which runs the engine that the package holds."""

import signal
import sys

from . import _native


def main() -> None:
    """Run the command that the process's arguments name, and end the process."""
    # The command handles Ctrl-C by itself, and Python's handler would never get to run.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    _native.run_command(["range-entropy", *sys.argv[1:]])


if __name__ == "__main__":
    main()
