"""The exceptions that pathskel raises for input a user can correct."""


class PathskelError(Exception):
    """Bad input. The message is one line that names the file or the argument, and the remedy.

    The command line prints it without a traceback and exits with status 1.
    """


class ArgumentError(PathskelError, ValueError):
    """A value that a library function cannot work with, reported under the argument's name.

    A stage that took the value from its params reports it under that key instead.

    Args:
        argument: The argument's name, such as `range_m`.
        problem: What is wrong with its value, and the remedy.
    """

    def __init__(self, argument: str, problem: str) -> None:
        super().__init__(argument, problem)  # both, so that it survives pickling from a worker
        self.argument = argument
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.argument}: {self.problem}"
