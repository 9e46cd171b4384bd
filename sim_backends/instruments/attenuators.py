"""Emulated step attenuators."""

from functools import partial

from sim_backends.chamber import Chamber
from sim_backends.instruments.scpi import ScpiEmulator, ScpiError, parse_number


def _step(argument: bytes, step_db: int, highest_db: int) -> float:
    if (value := parse_number(argument, 0, highest_db)) % step_db:
        raise ScpiError(-224, "Illegal parameter value")
    return value


class J7211Emulator(ScpiEmulator):
    def __init__(self, chamber: Chamber) -> None:
        super().__init__(chamber, "Agilent Technologies,J7211A,EMULATED,hil")
        self.setting(":ATTenuation", "attenuation_db", 0.0, lambda argument: _step(argument, 1, 120), chamber)


class Driver11713Emulator(ScpiEmulator):
    """Either bank drives the one pair of attenuators: 1 dB steps on X, 10 dB steps on Y."""

    def __init__(self, chamber: Chamber) -> None:
        super().__init__(chamber, "Agilent Technologies,11713C,EMULATED,hil")
        self._sections_db = {"X": 0.0, "Y": 0.0}
        for bank in ("BANK1", "BANK2"):
            for side, models in (("X", ("AG8494G", "AG8494H")), ("Y", ("AG8496G", "AG8496H"))):
                self.choice(f":CONFigure:{bank}:{side}", bank + side, *models)
                self.on(f":ATTenuator:{bank}:{side}", partial(self._set, side))
                self.on(f":ATTenuator:{bank}:{side}?", partial(self._get, side))

    def _set(self, side: str, argument: bytes) -> None:
        self._sections_db[side] = _step(argument, 1, 11) if side == "X" else _step(argument, 10, 110)
        self.chamber.attenuation_db = sum(self._sections_db.values())

    def _get(self, side: str, _: bytes) -> str:
        return f"{self._sections_db[side]:.0f}"
