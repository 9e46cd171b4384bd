"""Exact conversations. The frames are worked out from the protocol's tables, not captured from a kit."""

import pytest

import hil
from drivers.devices import ArraySettings
from drivers.instruments import anokiwave
from drivers.instruments.anokiwave import Anokiwave, theta_phi_deg

RX_OK, TX_OK = "C1 20 1E 00 00 FF", "E1 20 1E 00 00 DF"
OPENING = [
    ("83 83", "C0 AA 55 DE B1 50"),
    ("B1 B1", "C1 01 02 00 2A 00 00 00 00 E8"),
    ("81 FE DC BA 98 81", RX_OK),
    ("82 82", "C3 FE DC BA 98 C3"),
    ("F1 F1", "C4 00 00 00 00 6D 60 00 20 21 22 23 1E D7"),
]


@pytest.fixture
def array(monkeypatch):
    monkeypatch.setattr(anokiwave.secrets, "token_bytes", lambda _: bytes.fromhex("FEDCBA98"))
    links = []

    def make(exchanges, **settings):
        links.append(hil.plugins.ByteTranscript(tuple(map(bytes.fromhex, each)) for each in exchanges))
        return Anokiwave(
            ArraySettings(
                name="array", driver="anokiwave", address="port", **{"transmit": False, **settings}
            ),
            links[-1],
        )

    yield make
    assert not links[0].steps


def test_opening_check_then_beam_on_and_off(array):
    device = array([*OPENING, ("E0 01 E1", RX_OK), ("E0 00 E0", RX_OK), ("F0 F0", "C2 00 C2")])
    identity = device.identify()
    assert (identity.text, identity.emulated) == ("Anokiwave revision 1.2 serial 42", False)
    device.enable()
    device.turn_off()


def test_no_beam_before_the_opening_check(array):
    device = array([("83 83", "C0 AA 55 DE B0 51")])
    with pytest.raises(hil.LinkError, match=r"AWMF-0129.*assumed for the AWA-0134"):
        device.identify()
    with pytest.raises(hil.BenchError, match="opening check"):
        device.enable()


@pytest.mark.parametrize(
    ("settings", "direction", "frame"),
    [
        ({}, (0, 0), "A0 00 00 00 00 00 6D 60 AD"),
        ({"transmit": True}, (30, 0), "A0 04 55 55 7F FF 6D 60 29"),
        ({"transmit": True, "mirror": True}, (-30, 0), "A0 04 55 55 7F FF 6D 60 29"),
        ({"beam_mode": 1, "frequency_hz": 28.05e9, "roll_deg": 48}, (0, 60), "A0 01 AA AA 1D DD 6D 92 9E"),
    ],
)
def test_pointing_frames(array, settings, direction, frame):
    array([(frame, RX_OK)], read_back=False, **settings).point(*direction)


@pytest.mark.parametrize(
    ("direction", "roll_deg", "expected"),
    [
        ((0, 10), 0, (10, 90)),
        ((0, -10), 0, (10, 270)),
        ((-20, 0), 0, (20, 0)),
        ((20, 0), 90, (20, 90)),
        ((45, 45), 0, (60, 125.264)),
    ],
)
def test_azimuth_and_elevation_to_theta_and_phi(direction, roll_deg, expected):
    assert theta_phi_deg(*direction, False, roll_deg) == pytest.approx(expected, abs=1e-3)


def test_read_back_allows_one_count_and_no_more(array):
    frame = "A0 00 00 00 00 00 6D 60 AD"
    one, two = "C4 00 01 00 00 6D 60 00 20 21 22 23 1E D6", "C4 00 02 00 00 6D 60 00 20 21 22 23 1E D5"
    device = array([(frame, RX_OK), ("F1 F1", one), (frame, RX_OK), ("F1 F1", two)])
    device.point(0, 0)
    with pytest.raises(hil.LinkError, match="reads back"):
        device.point(0, 0)


@pytest.mark.parametrize(
    ("reply", "message"),
    [("81", "rejected"), ("", "no reply"), ("C1 20 1E", "cut short"), ("C1 20 1E 00 00 FE", "checksum")],
)
def test_bad_replies(array, reply, message):
    with pytest.raises(hil.LinkError, match=message):
        array([("E0 00 E0", reply)]).turn_off()


def test_temperatures_and_faults(array):
    status = array([("F1 F1", "D4 00 00 00 00 6D 60 0C 20 61 22 23 1E 8B")]).status()
    assert (status.temperature, status.faults, status.warnings) == (
        97,
        ("over-temperature",),
        ("temperature warning",),
    )


def test_off_is_not_confirmed_while_the_array_reports_transmit_mode(array):
    transmitting = ("F0 F0", "E2 00 E2")
    device = array(
        [("E0 00 E0", TX_OK), transmitting, ("A0 00 00 00 00 00 6D 60 AD", TX_OK), transmitting],
        transmit=True,
    )
    with pytest.raises(hil.BenchError, match="still reports transmit"):
        device.turn_off()
