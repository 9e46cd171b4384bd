"""Keysight step attenuators."""

import re

from drivers.devices import DeviceSettings
from drivers.errors import SettingError
from drivers.links.visa import MessageLink
from drivers.scpi.instrument import ScpiInstrument


def _whole_db(label: str, attenuation_db: float, highest_db: int) -> int:
    if attenuation_db not in range(highest_db + 1):
        raise SettingError(f"{label} takes whole dB from 0 to {highest_db}, not {attenuation_db:g}")
    return int(attenuation_db)


class KeysightJ7211(ScpiInstrument[DeviceSettings]):
    makers = ("keysight", "agilent")
    model_pattern = "J7211"
    line_end = "\r\n"  # one public driver ends lines with CR; SCPI reads it as white space before the LF

    def set_attenuation(self, attenuation_db: float) -> None:
        self.send(f"ATT {_whole_db(self.label, attenuation_db, 120)}")
        self.expect("ATT?", attenuation_db, 0.01)


class Keysight11713(ScpiInstrument[DeviceSettings]):
    """An 11713B/C with a 1 dB-step attenuator on X and a 10 dB-step one on Y."""

    makers = ("keysight", "agilent")
    model_pattern = "11713"

    def __init__(self, settings: DeviceSettings, link: MessageLink | None = None) -> None:
        super().__init__(settings, link)
        options = {"bank": 1, "x_model": None, "y_model": None, **settings.options}
        key = f"bench.{settings.name}.options"
        if len(options) > 3 or options["bank"] not in (1, 2):
            raise SettingError(f"{key} takes bank (1 or 2), x_model and y_model")
        self._bank = "BANK1" if options["bank"] == 1 else "BANK2"
        self._models = {side: options[f"{side.lower()}_model"] for side in "XY"}
        if not all(
            model is None or re.fullmatch(r"[A-Za-z0-9]+", str(model)) for model in self._models.values()
        ):
            raise SettingError(f"{key}: a model is letters and digits only, such as AG8494h")

    def set_attenuation(self, attenuation_db: float) -> None:
        total_db = _whole_db(self.label, attenuation_db, 121)
        tens_db = min(total_db // 10 * 10, 110)
        for side, part_db in (("Y", tens_db), ("X", total_db - tens_db)):
            if model := self._models.pop(side, None):
                self.send(f"CONF:{self._bank}:{side} {model}")
            self.send(f"ATT:{self._bank}:{side} {part_db}")
            self.expect(f"ATT:{self._bank}:{side}?", part_db, 0.01)
