"""Keysight X-series signal analyzers in IQ Analyzer mode."""

import time
import warnings

import numpy as np

from drivers.backend import Array
from drivers.errors import BenchError, BenchWarning, LinkError, narrower_sounding
from drivers.scpi.analyzer import ScpiAnalyzer
from drivers.scpi.configured import Setting
from drivers.scpi.instrument import scpi_number

_SPARE_SAMPLES = 4
_LOW_BAND_ENDS_HZ = 3.6e9
_ALIGNMENT_DUE, _ALIGNING = 1 << 12 | 1 << 14, 1
_LONGEST_ALIGNMENT_S = 600.0
_POLL_S = 0.1
_NARROWEST_OPTION_HZ = 10e6
_CLIPPED_TRIES, _COMPARISONS = 5, 3
_AFTER_CAPTURE = "*OPC?;:STAT:QUES:INT:COND?;:STAT:QUES:INT?;:SYST:ERR?"
_LARGEST_BLOCK, _FEWEST_TO_COMPARE, _SAME_SCALE_DB = 131_072, 4000, 0.5


class KeysightXSeries(ScpiAnalyzer):
    makers = ("keysight", "agilent")
    model_pattern = r"N90\d\d|N89\d\d|M9(?!38|48)\d{3}|E66\d\d"
    start_command = ":INIT:WAV"
    capture_query = f":INIT:WAV;{_AFTER_CAPTURE}"
    overload_mask = 48
    fetch_query = ":FETC:WAV0?"
    milliwatts_per_square_volt = 10.0  # peak volts into 50 ohm
    identify_timeouts = 4  # it does not answer during an alignment
    _fast_count = 0  # the length of a fast capture, once those are in use

    def configure(self, duration_s: float) -> float:
        settings = self.settings
        self._use_fast_capture(0)
        self.remember(":CAL:AUTO")
        self.link.write(":INST:SEL BASIC")
        self.wait()
        if (mode := self.link.query(":INST:SEL?").strip('"')) != "BASIC":
            raise BenchError(f"{self.label} is in mode {mode} and did not switch to the IQ Analyzer (BASIC)")
        for header in (":CORR:SA:GAIN", ":CORR:CSET:ALL"):  # they survive a preset, and we set them
            self.remember(header)
        self.preset()
        self._align_if_due()
        self.send(":CONF:WAV")
        self._set_rate()
        table = self._table(duration_s)
        # Only a finished capture tells the real rate: :WAV:SRAT? gives the bandwidth on some firmware.
        self.apply([*table, Setting(":TRIG:WAV:SOUR", "IMM")])
        self.send_lab_setup()
        self.capture_untriggered()
        block = self.link.query_block(":FETC:WAV1?")
        if len(block) < 28 or not (summary := np.frombuffer(block[:28], "<f4"))[0] > 0:
            raise LinkError(f"{self.label} did not report its sample interval")
        self.sample_count = int(summary[3])
        trigger = Setting(":TRIG:WAV:SOUR", "EXT1" if settings.external_trigger else "IMM", exact=True)
        self.apply([trigger])
        held = self.read_back([*table, trigger])
        self._note_idle_preamplifier(held)
        if ":WAV:DIF:BAND" in held:
            self.bandwidth_hz = self.parse_number(held[":WAV:DIF:BAND"])
        rate_hz = 1 / float(summary[0])  # only as exact as float32
        return settings.sample_rate_hz if abs(rate_hz / settings.sample_rate_hz - 1) < 1e-6 else rate_hz

    def _use_fast_capture(self, count: int) -> None:
        self._fast_count = count
        self.capture_query = f":INIT:FCAP;{_AFTER_CAPTURE}" if count else type(self).capture_query

    def _noise_db(self, fast_count: int) -> float:
        self._use_fast_capture(fast_count)
        for _ in range(_CLIPPED_TRIES):
            if not self.capture_untriggered():
                break
        return float(10 * np.log10(np.mean(np.abs(self.fetch()) ** 2)))

    def _fast_capture_problem(self, count: int) -> str:
        """One lost reply or one burst of interference is no reason to do without it."""
        for _ in range(_COMPARISONS):
            plain_db = self._noise_db(0)
            try:
                difference_db = self._noise_db(count) - plain_db
            except LinkError as error:
                problem = f"failed ({error})"
                self.close()  # the link may hold a late reply
                self.open()
                self.link.write("*CLS")
                continue
            if abs(difference_db) <= _SAME_SCALE_DB:
                return ""
            problem = f"reads {difference_db:+.1f} dB off"
        return problem

    def prepare_parts(self) -> bool:
        """Fast capture is an option. Its scale is assumed, so its noise must match a plain capture's."""
        count = self.sample_count - self.sample_count % 2
        if not (_FEWEST_TO_COMPARE <= count <= _LARGEST_BLOCK and self.accepts(f":FCAP:LENG {count}")):
            return False
        self.send(":TRIG:WAV:SOUR IMM")
        problem = self._fast_capture_problem(count)
        self.send(f":TRIG:WAV:SOUR {'EXT1' if self.settings.external_trigger else 'IMM'}")
        if problem:
            self._use_fast_capture(0)
            warnings.warn(
                f"{self.label}: fast capture {problem}, so it is not used", BenchWarning, stacklevel=2
            )
            return False
        self.read_back([Setting(":FCAP:LENG", count, exact=True)])
        return True

    def fetch(self) -> Array:
        return self.fetch_part(0, None) if self._fast_count else super().fetch()

    def fetch_part(self, first: int, count: int | None) -> Array:
        count = count or self._fast_count - first
        return self.samples(f":FCAP:POIN {first};:FCAP:BLOC {count};:FETC:FCAP?", count)

    def _table(self, duration_s: float) -> list[Setting]:
        settings = self.settings
        triggering = [
            Setting(":TRIG:EXT1:SLOP", "POS"),
            Setting(":TRIG:EXT1:DEL:STAT", "OFF", optional=True),
            Setting(":TRIG:HOLD:STAT", "OFF", optional=True),
        ]
        return [
            Setting(":INST:SEL"),
            Setting(":INIT:CONT", "OFF", exact=True),
            Setting(":WAV:AVER", "OFF", exact=True),
            Setting(":CAL:AUTO", "PART"),
            Setting(":CORR:SA:GAIN", 0, exact=True, optional=True),
            Setting(
                ":CORR:CSET:ALL", "OFF", optional=True, warning="correction tables may shift every reading"
            ),
            *[Setting(":ROSC:SOUR:TYPE", "EXT")] * settings.external_reference,
            self.centre(":FREQ:CENT"),
            *self.input_level(settings.attenuation_db),
            # The low band, which a preset may choose, does nothing above 3.6 GHz.
            Setting(":POW:GAIN:BAND", "FULL" if self._needs_full_band else None, key="preamp"),
            self.preamplifier(":POW:GAIN:STAT"),
            *self.preselector_bypass(":POW:MW:PATH", "MPB"),
            Setting(":WAV:SRAT"),
            Setting(":WAV:DIF:BAND"),
            Setting(":WAV:DIF:FILT:TYPE", "FLAT", optional=True, warning="readings may be low"),
            Setting(":WAV:SWE:TIME", duration_s + _SPARE_SAMPLES / settings.sample_rate_hz),
            Setting(":FORM:DATA", "REAL,32", exact=True),
            Setting(":FORM:BORD", "SWAP", exact=True),
            *triggering * settings.external_trigger,
        ]

    @property
    def _needs_full_band(self) -> bool:
        return self.settings.preamp and self.settings.frequency_hz > _LOW_BAND_ENDS_HZ

    def _note_idle_preamplifier(self, held: dict[str, str]) -> None:
        is_on = held.get(":POW:GAIN:STAT") == "1"
        is_low = held.get(":POW:GAIN:BAND", "").upper().startswith("LOW")
        if is_on and is_low and self.settings.frequency_hz > _LOW_BAND_ENDS_HZ:
            self.note(
                "has its preamplifier on in the low band, where it does nothing at this frequency. "
                "Set bench.analyzer.preamp: true"
            )

    def _set_rate(self) -> None:
        rate_hz = self.settings.sample_rate_hz
        # Older firmware takes only the bandwidth.
        if self.accepts(f":WAV:SRAT {scpi_number(rate_hz)}") or self.accepts(
            f":WAV:DIF:BAND {scpi_number(0.8 * rate_hz)}"
        ):
            return
        (widest,) = self.ask(":WAV:DIF:BAND? MAX")
        widest_hz = self.parse_number(widest) if widest else _NARROWEST_OPTION_HZ
        raise BenchError(
            f"{self.label} refused {rate_hz / 1e6:g} MS/s, which needs a {0.8 * rate_hz / 1e6:g} MHz "
            f"bandwidth option. {narrower_sounding(widest_hz)}"
        )

    def _alignment_is_due(self) -> bool:
        return bool(int(self.query_number(":STAT:QUES:CAL:COND?")) & _ALIGNMENT_DUE)

    def _align_if_due(self) -> None:
        """The sweep holds off full alignments, and accuracy is warranted only if none was due."""
        if not self._alignment_is_due():
            return
        if self.accepts(":CAL:ALL:NPEN"):
            deadline_s = time.monotonic() + _LONGEST_ALIGNMENT_S
            while (
                int(self.query_number(":STAT:OPER:COND?", True)) & _ALIGNING and time.monotonic() < deadline_s
            ):
                time.sleep(_POLL_S)
        if self._alignment_is_due():
            warnings.warn(
                f"{self.label} is due for an alignment, and did not run one", BenchWarning, stacklevel=2
            )

    def input_level(self, attenuation_db: float) -> list[Setting]:
        return [
            Setting(":POW:ATT", attenuation_db, key="attenuation_db", advice="Every model has 10 dB steps")
        ]
