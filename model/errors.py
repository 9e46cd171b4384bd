"""How a user's mistake, or a doubtful result, is reported."""


class HilError(Exception):
    """The base of every error that `hil` raises for its user.

    `Stopped` is not one: it is a `KeyboardInterrupt`, so that `except Exception` cannot swallow it.
    """


class InputError(ValueError, HilError):
    """A file, key or argument cannot be used. The message names the cause and the remedy."""


class FitError(InputError):
    """The sweep does not hold what this fit or evaluation needs."""


class HilWarning(UserWarning):
    """The result stands, but with a limit that the user should know."""
