"""What the vector signal generators share: the power limit, RF on and off, and ARB length rules."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from drivers.backend import Array
from drivers.devices import GeneratorSettings
from drivers.errors import BenchError, BenchWarning
from drivers.scpi.configured import ConfiguredInstrument, Setting

_MARKER_SAMPLES = 32


def repeated_periods(period: Array, min_samples: int, multiple_of: int) -> Array:
    """Meets a generator's length rules with whole periods. Padding would spoil the cyclic correlation.

    Args:
        period: One period.
        min_samples, multiple_of: The rules.

    Returns:
        As few periods as meet them.
    """
    step = multiple_of // math.gcd(len(period), multiple_of)
    return np.tile(period, step * math.ceil(min_samples / (step * len(period))))


def interleaved_int16(samples: Array, byte_order: str) -> bytes:
    """Packs a waveform for upload.

    Args:
        samples: Complex, with parts from -1 to 1.
        byte_order: "<" for little-endian, or ">".

    Returns:
        I and Q in turn, as 16-bit integers.
    """
    parts = np.column_stack([samples.real, samples.imag])
    return bytes(np.rint(32767 * np.clip(parts, -1, 1)).astype(f"{byte_order}i2").tobytes())


def start_marker(sample_count: int) -> bytes:
    """Marks the start of a waveform, in Keysight's form.

    Args:
        sample_count: The waveform's length.

    Returns:
        A byte for each sample, with marker 1 high for the first few.
    """
    high = min(_MARKER_SAMPLES, sample_count // 2)
    return b"\x01" * high + bytes(sample_count - high)


class ScpiGenerator(ConfiguredInstrument[GeneratorSettings]):
    """A base for a SCPI `Generator`, which keeps the power limit.

    A subclass sets the messages `rf_on`, `rf_off` and `rf_query` and the header `power_header`, and writes
    `load`. `level_echoes` names any watched headers that follow the level, and `status_queries` what
    `troubles` needs.
    """

    rf_on: ClassVar[str]
    rf_off: ClassVar[str]
    rf_query: ClassVar[str]
    power_header: ClassVar[str]
    level_echoes: ClassVar[tuple[str, ...]] = ()
    status_queries: ClassVar[tuple[str, ...]] = ()
    _unknown_queries: tuple[str, ...] = ()
    _has_radiated = False
    _configured_level: float | None = None

    def load(self, period: Array, sample_rate_hz: float) -> list[Setting]:
        """Uploads the waveform.

        Args:
            period: One period of complex samples, with a peak of 1 or less.
            sample_rate_hz: Its sample rate.

        Returns:
            The settings that play it.
        """
        raise NotImplementedError

    def configure(self, period: Array, sample_rate_hz: float) -> None:
        """See `Generator.configure`."""
        self._configured_level = None
        self.turn_off()
        self.preset()
        table = self.load(period, sample_rate_hz)
        self.apply(table)
        if self.settings.setup:
            self.send_lab_setup()
            self.turn_off()  # a recalled state may have had RF on
        if f"{self.power_header}:OFFS" not in self.read_back(table) and not self.settings.preset:
            message = f"{self.label} does not tell its level offset; only a preset makes max_power_dbm safe"
            warnings.warn(message, BenchWarning, stacklevel=2)

    def upload(self, command: str, data: bytes) -> None:
        """Sends a block, and waits for it to be stored.

        Args:
            command: What comes before the block.
            data: The block.

        Raises:
            BenchError: It was refused.
        """
        self.link.write(command, data)
        self.wait()
        self.raise_queued_errors("the waveform")

    def carrier(self, header: str, advice: str = "") -> Setting:
        """Sets the frequency.

        Args:
            header: Its SCPI header.
            advice: To add to a refusal.

        Returns:
            A row for the table.
        """
        frequency_hz = self.settings.frequency_hz
        return Setting(header, frequency_hz, exact=True, tolerance=1.0, key="frequency_hz", advice=advice)

    def clock(self, header: str, rate_hz: float, advice: str = "") -> Setting:
        """Sets the waveform's sample rate.

        Args:
            header: Its SCPI header.
            rate_hz: The rate.
            advice: To add to a refusal.

        Returns:
            A row for the table.
        """
        return Setting(
            header, rate_hz, exact=True, tolerance=1e-7 * rate_hz, key="sample_rate_hz", advice=advice
        )

    def level(self) -> list[Setting]:
        """Sets the power. The level shown is the connector's only in dBm and with no offset.

        Returns:
            Rows for the table.
        """
        return [
            Setting(":UNIT:POW", "DBM", exact=True, optional=True),
            Setting(f"{self.power_header}:OFFS", 0, exact=True, optional=True),
            Setting(
                self.power_header,
                self.settings.output_dbm,
                exact=True,
                tolerance=0.05,
                key="power_dbm",
                advice="The generator puts out that plus path_loss_db",
            ),
        ]

    def _require_within_limit(self) -> None:
        header = self.power_header
        shown, offset, unit = self.ask(f"{header}?", f"{header}:OFFS?", ":UNIT:POW?")
        if unit is not None and unit.upper() != "DBM":
            raise BenchError(f"{self.label} shows its level in {unit}, so max_power_dbm cannot be checked")
        output_dbm = self.parse_number(shown or "") - self.parse_number(offset or "0")
        if output_dbm > self.settings.max_output_dbm + 0.005:
            raise BenchError(
                f"{self.label} is set to {output_dbm:g} dBm, "
                f"over max_power_dbm ({self.settings.max_output_dbm:g})"
            )

    def changed_settings(self) -> tuple[str, ...]:
        """See `WatchesSettings.changed_settings`."""
        changes = super().changed_settings()
        if changes and not any(change.startswith(":UNIT:POW") for change in changes):
            self._require_within_limit()
        if self._has_radiated:
            self._read_status()
        return changes

    def troubles(self, answers: Mapping[str, str]) -> list[str]:
        """Reads the generator's status.

        Args:
            answers: To those of `status_queries` that this model knows.

        Returns:
            What makes its level or its frequency wrong, in words.
        """
        return []

    def _read_status(self) -> None:
        """A level that is wrong from the start is no step, so the reference pair would miss it."""
        if queries := [query for query in self.status_queries if query not in self._unknown_queries]:
            answers = dict(zip(queries, self.ask(*queries), strict=True))
            self._unknown_queries += tuple(query for query in queries if answers[query] is None)
            for trouble in self.troubles(
                {query: text for query, text in answers.items() if text is not None}
            ):
                self.note(f"reports {trouble}, so the EIRP may not be the campaign's")

    def back_off(self, by_db: float) -> bool:
        """See `BacksOff.back_off`."""
        header = self.power_header
        if self._configured_level is None:  # as it is shown, since a subclass may have its own offsets
            self._configured_level = self.query_number(f"{header}?")
        configured = Setting(header, self._configured_level, exact=True, tolerance=0.05)
        wanted = replace(configured, value=self._configured_level - by_db)
        return self.move_level(wanted, configured, self.level_echoes)

    def is_on(self) -> bool:
        """See `Generator.is_on`."""
        return self.query_number(self.rf_query) != 0

    def turn_on(self) -> None:
        """See `Generator.turn_on`."""
        self._require_within_limit()
        self.send(self.rf_on)
        if not self.is_on():
            raise BenchError(f"{self.label}: RF did not come on")
        self._has_radiated = True

    def turn_off(self) -> None:
        """See `Generator.turn_off`."""
        self.link.write(self.rf_off)
        if self.is_on():
            raise BenchError(f"{self.label} still reports RF on")


class KeysightGenerator(ScpiGenerator):
    """A `ScpiGenerator` that reads Keysight's questionable status registers."""

    status_queries = (":STAT:QUES:POW:COND?", ":STAT:QUES:FREQ:COND?")

    def troubles(self, answers: Mapping[str, str]) -> list[str]:
        """See `ScpiGenerator.troubles`."""
        power, frequency = (int(self.parse_number(answers.get(query, "0"))) for query in self.status_queries)
        conditions = {
            "that its reverse power protection has tripped": power & 1,
            "an unleveled output": power & 2,
            f"an unlocked loop (frequency status {frequency})": frequency,
        }
        return [text for text, is_set in conditions.items() if is_set]
