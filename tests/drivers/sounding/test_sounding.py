import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import signal

import hil
from drivers.scpi.generator import repeated_periods
from drivers.sounding.correlator import Lock
from helpers import shared_data

RATE_HZ, BANDWIDTH_HZ, PERIODS = 125e6, 100e6, 8
WAVEFORM = hil.band_limited(hil.zadoff_chu(1021, 25), RATE_HZ, BANDWIDTH_HZ)
ONE_TAP = [(3.217e-6, 1)]
NEAR_TAPS = [(3.217e-6, 1), (3.251e-6, 0.6j), (3.19e-6, -0.4)]


def received(waveform, rate_hz, count, taps, offset_hz):
    """At unit power, from the waveform's Fourier series term by term."""
    frequency_hz, time_s = np.fft.fftfreq(len(waveform), 1 / RATE_HZ), np.arange(count) / rate_hz
    lines = np.fft.fft(waveform) * sum(
        gain * np.exp(-2j * np.pi * frequency_hz * delay_s) for delay_s, gain in taps
    )
    samples, turn = np.zeros(count, complex), np.exp(2j * np.pi * RATE_HZ / len(waveform) * time_s)
    for line in np.fft.fftshift(lines)[::-1]:
        samples = samples * turn + line
    return samples * np.exp(2j * np.pi * (frequency_hz.min() + offset_hz) * time_s) / np.linalg.norm(lines)


class Channel:
    """Noise has unit power in 100 MHz, so a signal's power is its INR."""

    def __init__(self, taps=ONE_TAP, rate_hz=RATE_HZ, offset_hz=0.0, waveform=WAVEFORM):
        self.correlator = hil.Correlator(waveform, RATE_HZ, rate_hz, PERIODS)
        self.clean = received(waveform, rate_hz, self.correlator.sample_count + 3, taps, offset_hz)
        self.rng, self.noise_rms = np.random.default_rng(0), math.sqrt(rate_hz / BANDWIDTH_HZ / 2)
        self.lock = self.correlator.acquire(self.capture(30))

    def capture(self, inr_db):
        noise = self.noise_rms * self.rng.standard_normal(2 * len(self.clean)).view(complex)
        return 10 ** (inr_db / 20) * self.clean * np.exp(2j * np.pi * self.rng.random()) + noise

    def measure(self, inr_db, count, lock=None):
        return [self.correlator.measure(self.capture(inr_db), lock or self.lock) for _ in range(count)]

    def errors_db(self, inr_db, count, lock=None):
        return 10 * np.log10([found.power_mw for found in self.measure(inr_db, count, lock)]) - inr_db


@pytest.mark.slow
@given(st.integers(2, 400), st.integers(1, 399))
def test_zadoff_chu_has_constant_amplitude_and_no_side_lobes(length, root):
    assume(root < length and math.gcd(length, root) == 1)
    sequence = hil.zadoff_chu(length, root)
    assert np.abs(sequence) == pytest.approx(1)
    assert max(abs(np.vdot(sequence, np.roll(sequence, lag))) for lag in range(1, length)) < 1e-9
    period = hil.band_limited(sequence, RATE_HZ, BANDWIDTH_HZ)
    outside = np.abs(np.fft.fftfreq(len(period), 1 / RATE_HZ)) > BANDWIDTH_HZ / 2
    assert np.abs(np.fft.fft(period)[outside]).max(initial=0) < 1e-9


@pytest.mark.parametrize(("length", "root"), [(63, 21), (63, 0), (63, 64), (1, 1)])
def test_invalid_roots_are_refused(length, root):
    with pytest.raises(hil.SettingError, match="root"):
        hil.zadoff_chu(length, root)


@given(st.integers(1, 700), st.sampled_from([(60, 2), (512, 8), (512, 1)]))
def test_arb_rules_are_met_with_whole_periods(length, rules):
    samples = repeated_periods(np.arange(length), *rules)
    assert len(samples) >= rules[0]
    assert len(samples) % rules[1] == 0
    assert (samples.reshape(-1, length) == np.arange(length)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("taps", "rate_hz", "offset_hz"),
    [(ONE_TAP, 125e6, 0), (NEAR_TAPS, 125e6, 31.7e3), (NEAR_TAPS, 141.3e6, -263e3)],
)
def test_bias_and_scatter_from_minus_20_to_50_db(taps, rate_hz, offset_hz):
    channel = Channel(taps, rate_hz, offset_hz)
    assert channel.lock.offset_hz == pytest.approx(offset_hz, abs=20)
    for inr_db, count in ((-20, 400), (-10, 150), (10, 150), (50, 150)):
        errors_db = channel.errors_db(inr_db, count)
        # Cramer-Rao, for a known waveform of unknown amplitude.
        energy_to_noise = 10 ** (inr_db / 10) * BANDWIDTH_HZ * PERIODS * len(WAVEFORM) / RATE_HZ
        bound_db = 10 / math.log(10) * math.sqrt(2 / energy_to_noise)
        assert abs(errors_db.mean()) < 0.2
        assert errors_db.std() < min(1.0, 1.3 * bound_db)


def test_taps_beyond_the_window_and_a_moved_delay_still_count():
    channel = Channel([(1e-6, 1), (4.4444e-6, 0.8)])
    for lock in (channel.lock, Lock(7e-6, channel.lock.offset_hz), Lock(None, channel.lock.offset_hz)):
        assert np.abs(channel.errors_db(10, 5, lock)).max() < 0.15


def test_any_reference_waveform_will_do():
    rng = np.random.default_rng(1)
    spectrum = (
        rng.standard_normal(1400).view(complex) * (np.abs(np.fft.fftfreq(700)) < 0.3) * np.linspace(1, 3, 700)
    )
    assert abs(Channel(NEAR_TAPS, 130e6, 5e3, np.fft.ifft(spectrum)).errors_db(0, 30).mean()) < 0.1


@pytest.mark.parametrize(("length", "root"), [(7, 3), (64, 5), (139, 138)])
def test_short_and_even_sequences(length, root):
    waveform = hil.band_limited(hil.zadoff_chu(length, root), RATE_HZ, BANDWIDTH_HZ)
    assert abs(Channel(waveform=waveform, offset_hz=9e3).errors_db(20, 50).mean()) < 0.1


@pytest.mark.slow
def test_noise_alone_is_not_detected_and_has_no_bias():
    channel = Channel()
    found = channel.measure(-300, 400)
    assert not any(each.detected or each.smeared for each in found)
    assert abs(np.mean([each.power_mw for each in found])) < 0.2 * found[0].floor_mw
    assert np.mean([each.noise_mw_per_hz for each in found]) * BANDWIDTH_HZ == pytest.approx(1, rel=0.01)
    assert not any(each.detected for each in channel.measure(-300, 200, Lock(None, 0.0)))


def test_a_moved_frequency_offset_is_noticed():
    channel = Channel()
    assert not channel.measure(50, 1)[0].smeared
    assert channel.measure(10, 1, Lock(channel.lock.delay_s, 1500.0))[0].smeared


def test_finds_root_29_in_a_real_lte_capture():
    samples = np.fromfile(shared_data("lte/hackrf_19.2Msps_int8.bin"), np.int8).astype(float).view(complex)
    samples = (samples - samples.mean()) * np.exp(-2j * np.pi * 14e3 / 19.2e6 * np.arange(len(samples)))
    samples = signal.resample_poly(samples, 1, 10)
    peaks = {}
    for root in (25, 29, 34):
        subcarriers = np.zeros(128, complex)
        subcarriers[np.arange(-31, 32)] = hil.zadoff_chu(63, root)
        subcarriers[0] = 0
        peaks[root] = hil.normalized_correlation(samples, np.fft.ifft(subcarriers))
    assert peaks[29].max() > 0.9
    assert peaks[29].argmax() % 9600 == pytest.approx(8596, abs=1)
    assert max(peaks[25].max(), peaks[34].max()) < 0.4


def with_tone(channel, over_noise_db, tone_hz):
    plain = channel.capture
    turns = tone_hz / RATE_HZ * np.arange(len(channel.clean))
    channel.capture = lambda inr_db: (
        plain(inr_db) + 10 ** (over_noise_db / 20) * np.exp(2j * np.pi * (turns + channel.rng.random()))
    )


LINE_HZ = RATE_HZ / len(WAVEFORM)


@pytest.mark.slow
@pytest.mark.parametrize("offset_hz", [0, 2.3e3])
@pytest.mark.parametrize(
    "tone_hz", [0, 137 * LINE_HZ, -510 * LINE_HZ, 20.0625 * LINE_HZ, 33.5 * LINE_HZ, 55e6]
)
def test_a_tone_20_db_over_the_noise_moves_no_reading(tone_hz, offset_hz):
    channel = Channel(NEAR_TAPS, offset_hz=offset_hz)
    with_tone(channel, 20, tone_hz)
    channel.lock = channel.correlator.acquire(channel.capture(10))
    # Only the outermost lines tell an offset of a whole line from a delay, and a tone may hide one.
    assert abs(math.remainder(channel.lock.offset_hz - offset_hz, LINE_HZ)) < 100
    for inr_db, count in ((-20, 100), (0, 10), (20, 5), (40, 5)):
        errors_db = channel.errors_db(inr_db, count)
        assert abs(errors_db.mean()) < 0.3
        assert errors_db.std() < 1
    assert not any(found.detected for found in channel.measure(-300, 30))


def test_a_spur_seen_in_the_dark_is_masked_even_among_few_lines():
    waveform = hil.band_limited(hil.zadoff_chu(13, 5), RATE_HZ, BANDWIDTH_HZ)
    channel = Channel(waveform=waveform)
    with_tone(channel, 20, 0)
    assert channel.errors_db(20, 20).mean() > 1
    assert channel.correlator.learn_spurs(channel.capture(-300)) == (0,)
    assert abs(channel.errors_db(20, 20).mean()) < 0.2


def test_another_root_is_not_the_signal():
    channel = Channel()
    other = np.resize(hil.band_limited(hil.zadoff_chu(1021, 29), RATE_HZ, BANDWIDTH_HZ), len(channel.clean))
    other /= np.sqrt(np.mean(np.abs(other) ** 2))
    for strength in (1, 100):
        for shift in range(0, 1280, 160):
            samples = channel.capture(-300)[:-3] + strength * np.roll(other[:-3], shift)
            assert not channel.correlator.measure(samples, channel.lock).detected
            assert not channel.correlator.measure(samples, Lock(None, 0.0)).detected
    powers = [
        channel.correlator.measure(channel.capture(-10) + other, channel.lock).power_mw for _ in range(40)
    ]
    assert 10 * np.log10(np.mean(powers)) == pytest.approx(-10, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("period", [128, 9600])
def test_only_the_right_root_is_detected_in_a_real_lte_capture(period):
    """As the synchronization symbols alone, end to end, and as the whole capture with its DC."""
    samples = np.fromfile(shared_data("lte/hackrf_19.2Msps_int8.bin"), np.int8).astype(float).view(complex)
    samples *= np.exp(-2j * np.pi * 14e3 / 19.2e6 * np.arange(len(samples)))
    samples = signal.resample_poly(samples, 1, 10)
    samples = np.roll(samples, -8596).reshape(8, 9600)[:, :period]
    for root in (25, 29, 34):
        subcarriers = np.zeros(128, complex)
        subcarriers[np.arange(-31, 32)] = hil.zadoff_chu(63, root)
        subcarriers[0] = 0
        reference = np.pad(np.fft.ifft(subcarriers), (0, period - 128))
        correlator = hil.Correlator(reference, 1.92e6, 1.92e6, 8, max_offset_hz=1e3)
        found = correlator.measure(samples.ravel(), correlator.acquire(samples.ravel()))
        assert found.detected == (root == 29)


def test_unflatness_is_that_of_the_channel():
    assert Channel().correlator.unflatness_db(Channel().capture(30), Channel().lock) < 0.1
    # Two taps 5 ns apart: |1 + 0.5 exp(-j 2 pi f 5 ns)|^2 at the middles of the outermost and
    # innermost tenths.
    channel = Channel([(1e-6, 1), (1.005e-6, 0.5)])
    gain = [1.25 + math.cos(2 * math.pi * 5e-9 * f) for f in (5e6, 45e6)]
    found_db = channel.correlator.unflatness_db(channel.capture(30), channel.lock)
    assert found_db == pytest.approx(10 * math.log10(gain[0] / gain[1]), abs=0.1)
