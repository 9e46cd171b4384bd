"""Sweep, fit and simulate self-interference between two phased arrays.

This is the whole public API, with `hil.plots` and `hil.plugins`. It may import all our other packages, and
programs import only it. Start with `sweep`, `fit`, `validate` and `report`.

Angles are (azimuth, elevation) in degrees from broadside, and INR is in dB. A `campaign` argument takes a
YAML file, a preset's name, a dict with the file's keys or a `Campaign`. A `platform` takes a file, a preset's
name or a `Platform`, and a `sweep` a file or a `Sweep`. Errors derive from `HilError`.
"""

from hil import _exports, _namespace

_namespace.guard()

__getattr__, __dir__, __all__ = _exports.attach(__name__, "__init__.pyi")
