"""How a user's mistake, or a doubtful result, is reported."""


class InputError(ValueError):
    """A file, key or argument cannot be used. The message names the cause and the remedy."""


class FitError(InputError):
    """The sweep does not hold what this fit or evaluation needs."""


class HilWarning(UserWarning):
    """The result stands, but with a limit that the user should know."""
