"""The one exception that blames the input rather than the program."""


class InputError(ValueError):
    """Bad input. The message names the cause and the fix, and is shown without a traceback."""
