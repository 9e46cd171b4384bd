"""The test that every driver must pass, ours and a lab's own. Each check takes a driver that is not open."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from drivers.devices import Analyzer, Attenuator, Generator, Identity, PhasedArray, PowerSensor
from drivers.sounding.waveforms import band_limited, zadoff_chu


def _require(condition: object, rule: str) -> None:
    if not condition:
        raise AssertionError(f"driver contract: {rule}")


@contextlib.contextmanager
def _connected(device: Any, protocol: type) -> Iterator[None]:
    methods = [name for name in dir(protocol) if not name.startswith("_")]
    missing = [name for name in methods if not callable(getattr(device, name, None))]
    _require(not missing, f"{protocol.__name__} needs the methods {', '.join(missing)}")
    device.close()
    identities = []
    try:
        for _ in range(2):
            device.close()
            device.open()
            if hasattr(protocol, "turn_off"):
                device.turn_off()
            identities.append(device.identify())
        _require(isinstance(identities[0], Identity) and identities[0].text, "identify() returns an Identity")
        _require(identities[0] == identities[1], "the identity is the same after reopening")
        yield
    finally:
        try:
            if hasattr(protocol, "turn_off"):
                device.turn_off()
        finally:
            device.close()


def check_array(array: PhasedArray, radiate: bool = False) -> None:
    """Tests an array's driver against the contract.

    Args:
        array: Not yet open.
        radiate: Also enable the beam for a moment.

    Raises:
        AssertionError: It breaks a rule, which is named.
    """
    with _connected(array, PhasedArray):
        for direction in ((0.0, 0.0), (-30.0, 5.0), (12.5, -3.0)):
            array.point(*direction)
        status = array.status()
        _require(math.isfinite(status.temperature), "status() gives a temperature")
        _require(not status.faults, f"a healthy array reports no faults, not {status.faults}")
        if radiate:
            array.enable()
        array.turn_off()


def check_generator(generator: Generator, radiate: bool = False) -> None:
    """Tests a generator's driver against the contract.

    Args:
        generator: Not yet open.
        radiate: Also turn RF on for a moment.

    Raises:
        AssertionError: It breaks a rule, which is named.
    """
    with _connected(generator, Generator):
        generator.configure(band_limited(zadoff_chu(63, 25), 125e6, 100e6), 125e6)
        _require(not generator.is_on(), "configure() leaves RF off")
        if radiate:
            generator.turn_on()
            _require(generator.is_on(), "is_on() is true after turn_on()")
        generator.turn_off()
        _require(not generator.is_on(), "is_on() is false after turn_off()")


def check_analyzer(analyzer: Analyzer) -> None:
    """Tests an analyzer's driver against the contract.

    Args:
        analyzer: Not yet open.

    Raises:
        AssertionError: It breaks a rule, which is named.
    """
    with _connected(analyzer, Analyzer):
        duration_s = 20e-6
        rate_hz = analyzer.configure(duration_s)
        _require(rate_hz > 0, "configure() returns the sample rate")
        analyzer.set_attenuation(10.0)
        _require(isinstance(analyzer.capture(), bool), "capture() returns whether it overloaded")
        first = np.array(analyzer.fetch())
        _require(first.ndim == 1 and np.iscomplexobj(first), "fetch() returns a vector of complex samples")
        _require(len(first) >= round(duration_s * rate_hz), "a capture is at least as long as asked")
        _require(np.isfinite(first).all(), "samples are finite")
        _require(
            np.array_equal(first, analyzer.fetch()), "fetch() does not capture again: the beam has moved"
        )
        analyzer.capture()
        _require(not np.array_equal(first, analyzer.fetch()), "capture() takes new samples")


def check_attenuator(attenuator: Attenuator) -> None:
    """Tests an attenuator's driver against the contract.

    Args:
        attenuator: Not yet open.

    Raises:
        AssertionError: It breaks a rule, which is named.
    """
    with _connected(attenuator, Attenuator):
        for attenuation_db in (10.0, 0.0):
            attenuator.set_attenuation(attenuation_db)


def check_sensor(sensor: PowerSensor) -> None:
    """Tests a power sensor's driver against the contract.

    Args:
        sensor: Not yet open.

    Raises:
        AssertionError: It breaks a rule, which is named.
    """
    with _connected(sensor, PowerSensor):
        sensor.configure()
        _require(math.isfinite(sensor.read_dbm()), "read_dbm() gives a finite power")
