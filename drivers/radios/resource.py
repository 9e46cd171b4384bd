"""Refuses SoapySDR arguments that would search the network, or that leave open which radio is meant."""

from drivers.addresses import radio_arguments
from drivers.errors import SettingError

_NETWORKED_USRPS = ("usrp2", "n230", "x300", "e3x0", "e3xx", "n3xx", "x4xx", "mpm", "sim")
_EXAMPLES = '"driver=uhd,type=b200,serial=31A2B3C" or "driver=uhd,type=x300,addr=ADDRESS"'


def _problem(arguments: dict[str, str]) -> str | None:
    driver, family = arguments.get("driver"), arguments.get("type")
    address = arguments.get("addr") or arguments.get("remote")
    if not driver:
        return "has no driver=, so every module would search, the network too"
    if driver.lower() == "plutosdr":
        return "is a Pluto, which has no hardware time, and whose module searches the network in any case"
    if address and address.endswith(".255"):
        return "has a broadcast address, which would search the network"
    if driver == "remote" and not address:
        return "has no remote=, so it would search the network"
    if driver == "uhd" and not family:
        return "has no type=, so UHD would search the network"
    if driver == "uhd" and str(family).lower() in _NETWORKED_USRPS and not address:
        return "has no addr=, so UHD would search the network"
    if not (address or arguments.get("serial")):
        return "has neither serial= nor addr=, so it would search, and take any radio that it finds"
    return None


def require_one_radio(resource: str) -> None:
    if problem := _problem(radio_arguments(resource)):
        raise SettingError(f"bench.sounder.resource ({resource}) {problem}. Write it like {_EXAMPLES}")
