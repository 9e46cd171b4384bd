"""How trouble on the bench is reported."""


class BenchError(Exception):
    """A device failed, and trying again will not help."""


class LinkError(BenchError):
    """An exchange failed. The link may hold a late reply, so it must be reopened before the next try."""


class PortBusyError(LinkError):
    """Another program holds the port."""


class RfStillOnError(BenchError):
    """A source could not be confirmed off."""


class SettingError(ValueError):
    """The bench section of the campaign asks for something that cannot be done."""


class BenchWarning(UserWarning):
    """The bench works, but something deserves a look."""
