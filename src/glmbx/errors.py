"""What glmbx raises and warns of when the fault is in its input."""


class InputError(ValueError):
    """A fault in a file, table or setting. The message names the cause and is shown without a traceback."""


class InputWarning(UserWarning):
    """Input that could be used, but perhaps not as its author meant."""
