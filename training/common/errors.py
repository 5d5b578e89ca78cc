"""The error that commands print without a traceback."""


class UsageError(Exception):
    """Bad input. The message names the cause and the cure."""
