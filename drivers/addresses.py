"""Tells when two addresses reach the same device."""

import contextlib
import json
import os
import re
import socket

from drivers.devices import DeviceSettings, SounderSettings

_NETWORK = re.compile(
    r"tcpip\d*::(\[.*\]|[^:]+)(?:::(.+?))??(?:::(?:instr|socket))?|\w+://(\[.*\]|[^:/?]+):(\d+).*"
)
_FRONT_DOOR = re.compile(r"|inst\d+|hislip\d+(,4880)?|502[345]")  # all reach the instrument itself
_USB = re.compile(r"usb\d*::(\w+)::(\w+)::([^:]+).*")
_VISA_SERIAL = re.compile(r"asrl(.+?)(?:::instr)?", re.IGNORECASE)


def _network_key(host: str, door: str) -> str:
    with contextlib.suppress(OSError, UnicodeError):
        host = socket.gethostbyname(host)
    if _FRONT_DOOR.fullmatch(door):
        return host
    if door.startswith("hislip"):
        door = door.rpartition(",")[2]
    return f"{host} {door}"


def _usb_number(text: str) -> str:
    with contextlib.suppress(ValueError):
        return str(int(text, 16 if text.startswith("0x") else 10))
    return text


def radio_arguments(resource: str) -> dict[str, str]:
    """SoapySDR's `key=value` list, as it reads that itself."""
    items = (item.partition("=") for item in resource.split(","))
    return {key.strip(): value.strip() for key, _, value in items if key.strip()}


def _radio_key(resource: str) -> str:
    """By what names the radio. The order of the arguments, and any others, do not make it another."""
    arguments = radio_arguments(resource.lower())
    if host := arguments.get("addr") or arguments.get("remote"):
        return _network_key(host, "")
    if serial := arguments.get("serial"):
        return f"{arguments.get('driver')} {serial}"
    return json.dumps(arguments, sort_keys=True)


def device_key(settings: DeviceSettings) -> str:
    """The same for the usual spellings of one device's address. A VISA alias is not seen through."""
    address = settings.address.strip()
    if not address:  # a lab's own driver may find its device by its options
        driver = getattr(settings, "script", None) or settings.driver
        return json.dumps([settings.name, driver, dict(settings.options)], sort_keys=True)
    if isinstance(settings, SounderSettings) and "=" in address:
        return _radio_key(address)
    if found := _NETWORK.fullmatch(address.lower()):
        return _network_key(found[1] or found[3], found[2] or found[4] or "")
    if found := _USB.fullmatch(address.lower()):
        return f"usb::{_usb_number(found[1])}::{_usb_number(found[2])}::{found[3]}"
    if found := _VISA_SERIAL.fullmatch(address):
        address = f"com{int(found[1])}" if found[1].isdecimal() else found[1]
    if os.path.isabs(address) and not address.startswith("\\\\"):
        return os.path.realpath(address)
    bare = address.lower().removeprefix("\\\\.\\").removesuffix("::instr")
    return re.sub(r"^([a-z]+)0?::", r"\1::", bare)
