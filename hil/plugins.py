"""What a lab needs to write and test its own driver: all that our own drivers use."""

from hil import _exports

__getattr__, __dir__, __all__ = _exports.attach(__name__, "plugins.pyi")
