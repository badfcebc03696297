"""The one exception that pathskel raises for input a user can correct."""


class PathskelError(Exception):
    """Bad input. The message is one line that names the file, the key and the remedy.

    The command line prints it without a traceback and exits with status 1.
    """
