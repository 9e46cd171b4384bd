"""The two kinds of device that can be `bench.sounder`. A lab's own driver implements one of them."""

from typing import Protocol, runtime_checkable

from drivers.backend import Array
from drivers.devices import Device


@runtime_checkable
class Radio(Device, Protocol):
    """A `Device` that sends and receives finite bursts of samples. It is made from `SounderSettings`.

    Samples are complex, and full scale is 1 in each part. After `open`, it is tuned and loaded again.
    """

    def tune(self) -> float:
        """Sets the frequency, the sample rate and the receive gain, and reads them back. RF stays off.

        Returns:
            The sample rate that the radio really took, in Hz.
        """

    def load(self, burst: Array) -> None:
        """Takes what each capture is to send from now on. It may be called with RF on.

        Args:
            burst: The samples.
        """

    def turn_on(self) -> None:
        """Lets captures transmit. Refuses if the transmit gain reads back over `max_tx_gain_db`."""

    def turn_off(self) -> None:
        """Makes the transmitter as silent as it can be. Must work right after `open`."""

    def is_on(self) -> bool:
        """Returns whether `turn_on` came after the last `turn_off`. Reopening does not change that."""

    def capture(self) -> Array:
        """Receives a burst's length of samples, and while it is on, sends the burst from the same instant.

        Returns:
            The samples, once the burst is over.

        Raises:
            BurstError: Either direction was late or lost samples. Nothing of it may reach the next capture.
        """


@runtime_checkable
class NetworkAnalyzer(Device, Protocol):
    """A `Device` that measures S21 from its port 1 to its port 2. It is made from `SounderSettings`."""

    def configure(self, start_hz: float, stop_hz: float) -> None:
        """Sets up single sweeps of the settings' `points`, evenly spaced, with RF still off.

        Args:
            start_hz, stop_hz: The first and the last frequency.

        Raises:
            BenchError: It would drive port 2, which is the receive array's output.
        """

    def turn_on(self) -> None:
        """Refuses if the power reads back over `max_output_dbm`."""

    def turn_off(self) -> None:
        """Turns RF off. Must work right after `open`, and raise `BenchError` unless it reads back off."""

    def is_on(self) -> bool:
        """Returns whether RF is on, read now."""

    def capture(self) -> bool:
        """Sweeps once, and returns once that has ended, so that beams may move.

        Returns:
            Whether the instrument reports an overload.
        """

    def fetch(self) -> Array:
        """Transfers the last sweep, and takes no new one.

        Returns:
            S21 at each frequency, as a complex ratio with no correction applied.
        """
