"""The failures that users see as a message rather than a traceback."""

# By the status of a run. 75 is EX_TEMPFAIL of sysexits.h, which asks a scheduler to try again later.
EXIT_CODES = {"finished": 0, "failed": 1, "stopped": 75}


class InputError(ValueError):
    """A config, data file, option or run directory is wrong. The message names the cause and the cure."""


class ComputationError(RuntimeError):
    """Valid input could not be solved."""


class StorageError(ComputationError):
    """A file could not be written. What was stored before is whole."""


class Stopped(Exception):
    """A signal or the time limit asked for a clean stop."""
