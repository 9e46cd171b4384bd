"""Puts the bench's errors under `HilError`.

`model` and `drivers` import nothing of ours, so they cannot name a common base. It is added where they meet.
"""

from drivers.errors import BenchError, SettingError
from model.errors import HilError

for _error in (BenchError, SettingError):
    if not issubclass(_error, HilError):  # a notebook may reload this module
        _error.__bases__ += (HilError,)
