"""The emulators on their own, spoken to in raw bytes."""

import socket

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from drivers.devices import ArraySettings
from drivers.instruments.anokiwave import Anokiwave
from helpers import SMALL, shared_data
from sim_backends.instruments.generators import read_waveform_file


@pytest.fixture(scope="module")
def bench():
    with hil.emulate(
        {**SMALL, "bench": {"rx_array": {"mirror": True, "roll_deg": 90}}}, terminals=False
    ) as emulator:
        yield emulator.bench


def ask(bench, name, request):
    return bench.emulators[name].respond(request).data


def test_array_decodes_a_frame_and_rejects_bad_ones(bench):
    assert ask(bench, "tx_array", bytes.fromhex("A0 04 55 55 7F FF 6D 60 29"))[0] & 0xF0 == 0xE0
    assert bench.chamber.tx.direction == (30, 0)
    assert ask(bench, "tx_array", b"\x83\x83")[1:5].hex() == "aa55deb1"
    for frame in ("83 84", "77", "A0 00 00 00 00 00 00 01 A1", "C0 BA 11 6B"):
        (nak,) = ask(bench, "tx_array", bytes.fromhex(frame))
        assert nak & 0xC0 == 0x80


class Direct:
    def __init__(self, emulator):
        self.emulator = emulator

    def write(self, data):
        self.unread = self.emulator.respond(data).data

    def read(self, count):
        data, self.unread = self.unread[:count], self.unread[count:]
        return data


@given(st.integers(-360, 360), st.integers(-240, 240))
def test_directions_survive_the_16_bit_rounding(bench, azimuth_quarters, elevation_quarters):
    settings = ArraySettings(name="rx", driver="", address="", transmit=False, mirror=True, roll_deg=90)
    direction = azimuth_quarters / 4, elevation_quarters / 4
    Anokiwave(settings, Direct(bench.emulators["rx_array"])).point(*direction)
    assert bench.chamber.rx.direction == direction


@pytest.mark.parametrize(
    ("command", "code"),
    [
        (b":NOT:A:COMMAND 1", b"-113"),
        (b":FREQ:CENTE 1e9", b"-113"),
        (b":POW:ATT 500", b"-222"),
        (b":FORM:BORD UP", b"-224"),
        (b":FETC:WAV0?", b"-230"),
        (b":INIT:CONT OFF;FREQ:CENT 1e9", b"-113"),
    ],
)
def test_instruments_queue_errors_like_real_ones(bench, command, code):
    assert ask(bench, "analyzer", command + b"\n") == b""
    assert ask(bench, "analyzer", b":SYSTem:ERRor:NEXT?\n").startswith(code)
    assert ask(bench, "analyzer", b"syst:err?\n") == b'+0,"No error"\n'


def test_blocks_may_hold_line_ends_and_arrive_in_pieces(bench):
    port = int(bench.addresses["generator"].split("::")[2])
    message = b':MEM:DATA "WFM1:A",#3240' + b'\n;"#' * 60 + b'\n:RAD:ARB:WAV "WFM1:A";:SYST:ERR?\n'
    with socket.create_connection(("127.0.0.1", port), timeout=10) as connection:
        for start in range(0, len(message), 7):
            connection.sendall(message[start : start + 7])
        assert connection.recv(100) == b'+0,"No error"\n'
    assert bench.chamber.source.waveform == pytest.approx(np.full(60, (0x0A3B + 0x2223 * 1j) / 32767))


def test_an_odd_waveform_is_refused(bench):
    ask(bench, "generator", b':MEM:DATA "WFM1:B",#3244' + bytes(244) + b"\n")
    ask(bench, "generator", b':RAD:ARB:WAV "WFM1:B"\n')
    assert ask(bench, "generator", b":SYST:ERR?\n").startswith(b"-221")


def test_reads_a_waveform_file_written_by_the_vendor():
    samples, clock_hz = read_waveform_file(shared_data("rs/FG_Sine_0.35MHz.wv").read_bytes())
    assert clock_hz == 35e6
    assert samples.real == pytest.approx(np.sin(2 * np.pi * np.arange(100) / 100), abs=1e-3)
