"""Time for each pair with a radio or a network analyzer, against a bare loop on the same stand-in."""

import contextlib
import sys
from collections.abc import Callable
from ctypes import byref
from pathlib import Path

import numpy as np
from bare_loop import connected, pointing_and
from emulated import GRID, LATENCY, served_with

import hil
from campaigns.config.campaign import Campaign
from campaigns.run.bench_setup import device_settings
from drivers import registry
from drivers.radios.soapy_device import END_BURST, HAS_TIME, RX, TX, SoapyDevice
from drivers.radios.soapy_library import Kwargs, load_library

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
from radios import RADIO, require_stand_in, stand_in_resource

BARE_PAIRS = 2000
LINK_US, LEAD_NS = 150, 1_000_000
BURST = np.full(1024 + 8 * 1280 + 256, 0.4, np.complex64)  # as long as ours
SWEEP = {"keysight-pna": b"SENS1:SWE:MODE SING;*OPC?\n", "rs-zna": b"INIT1:IMM;*WAI;*OPC?\n"}
TRACE_BYTES = len(b"#3328\n") + 8 * 41


def switch_beams_on(campaign: Campaign) -> None:
    """The emulator answers sooner in a dark chamber, which a real device does not."""
    for name in ("tx_array", "rx_array"):
        with contextlib.closing(registry.create("arrays", device_settings(campaign)[name])) as array:
            array.open()
            array.identify()
            array.point(0, 0)
            array.enable()


def bare_radio_s(campaign: Campaign) -> float:
    """Reads the clock, sends and receives a burst, and waits for its acknowledgement. Nothing is checked."""
    resource, samples = campaign.bench.sounder.resource, np.empty_like(BURST)
    with contextlib.closing(SoapyDevice(load_library(None), resource, "radio")) as radio:
        for direction in (TX, RX):
            radio.call("setFrequency", direction, 0, campaign.bench.sounder.frequency_hz, byref(Kwargs()))
        radio.call("setSampleRate", RX, 0, campaign.bench.sounder.sample_rate_hz)
        radio.call("setGain", TX, 0, campaign.bench.sounder.tx_gain_db)
        receive, send = radio.open_stream(RX, 0), radio.open_stream(TX, 0)

        def capture() -> None:
            start_ns = radio.call("getHardwareTime", b"") + LEAD_NS
            receive.activate(HAS_TIME | END_BURST, start_ns, len(BURST))
            send.write(BURST, HAS_TIME | END_BURST, start_ns, 0.1)
            filled = 0
            while filled < len(BURST) and (count := receive.read(samples[filled:], 0.1).code) > 0:
                filled += count
            send.status(0.1)

        return pointing_and(capture, campaign.bench.rx_array.port, BARE_PAIRS)


def bare_analyzer_s(campaign: Campaign) -> float:
    """Sweeps and fetches. The analyzer is as a sweep left it."""
    sounder = campaign.bench.sounder
    with connected(sounder.resource) as analyzer, analyzer.makefile("rb") as replies:
        analyzer.sendall(b"OUTP ON\n")

        def capture() -> None:
            analyzer.sendall(SWEEP[sounder.driver])
            assert replies.readline() == b"1\n"
            analyzer.sendall(b"CALC1:DATA? SDAT\n")
            assert replies.read(TRACE_BYTES).endswith(b"\n")

        return pointing_and(capture, campaign.bench.rx_array.port, BARE_PAIRS)


def compare(campaign: Campaign, output: Path, bare_s: Callable[[Campaign], float]) -> None:
    rounds = []
    for _ in range(3):
        run = hil.sweep(campaign, output, backend="hardware", yes=True, force=True)
        error_db = np.sqrt(np.mean((run.inr_db - hil.draw("default", campaign=GRID)) ** 2))
        switch_beams_on(campaign)
        rounds.append([1 / run.status().rate_pairs_per_s, bare_s(campaign), error_db])
    ours_s, least_s, error_db = np.median(rounds, axis=0)
    print(
        f"{campaign.bench.sounder.driver}: {1e3 * ours_s:.2f} ms a pair, and {1e3 * least_s:.2f} ms in a "
        f"bare loop: {ours_s / least_s:.2f} times (target at most 1.3). Error {error_db:.3f} dB rms"
    )


for driver in SWEEP:
    with served_with({"sounder": {"driver": driver}}, LATENCY) as path:
        compare(hil.load_campaign(path), path.with_suffix(".h5"), bare_analyzer_s)

require_stand_in()
array_latency = {key: LATENCY[key] for key in ("baud", "serial_s")}  # the stand-in module has the radio's
with served_with({"sounder": RADIO}, array_latency) as path:
    emulated = hil.load_campaign(path)
    sounder = {"driver": "soapy", "resource": stand_in_resource(emulated, link_us=LINK_US)}
    for read_back in (True, False):
        print(f"With read_back: {read_back}")
        bench = {"sounder": sounder, "rx_array": {"read_back": read_back}}
        compare(emulated.with_changes({"bench": bench}), path.with_suffix(".h5"), bare_radio_s)
