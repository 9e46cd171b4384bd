import pytest

import hil
from campaigns.run.bench_setup import device_settings
from drivers import registry
from drivers.instruments.anokiwave import theta_phi_deg
from drivers.registry import KINDS
from helpers import SMALL, posix_only, wait_until
from hil import plugins

CHECKS = {
    "arrays": lambda driver: plugins.check_array(driver, radiate=True),
    "generators": lambda driver: plugins.check_generator(driver, radiate=True),
    "analyzers": plugins.check_analyzer,
    "sounders": lambda driver: plugins.check_sounder(driver, radiate=True),
    "attenuators": plugins.check_attenuator,
    "sensors": plugins.check_sensor,
}


def driver_for(emulator, section):
    return registry.create(KINDS[section], device_settings(emulator.campaign)[section])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("section", "name"),
    [(section, name) for section, kind in KINDS.items() for name in registry.BUILT_IN[kind]],
)
def test_every_driver_keeps_the_contract(section, name):
    keys = {"driver": name, "script": "never_run.py"} if name == "script" else {"driver": name}
    with hil.emulate({**SMALL, "bench": {section: keys}}) as emulator:
        CHECKS[KINDS[section]](driver_for(emulator, section))
        wait_until(lambda: not any(emulator.state.values()), 2)  # a radio's last burst counts for a moment


def test_the_contract_catches_a_fetch_that_captures_again():
    with hil.emulate({**SMALL, "bench": {"analyzer": {"driver": "rs-fsw"}}}) as emulator:
        analyzer = driver_for(emulator, "analyzer")
        analyzer.fetch_query = "TRAC:IQ:DATA?"
        with pytest.raises(AssertionError, match="does not capture again"):
            plugins.check_analyzer(analyzer)


@posix_only
def test_a_serial_port_is_held_exclusively():
    with hil.emulate(SMALL) as emulator:
        first, second = (driver_for(emulator, "tx_array") for _ in range(2))
        first.open()
        with pytest.raises(hil.LinkError, match="in use"):
            second.open()
        first.close()


@pytest.mark.parametrize(
    ("send", "complaint"),
    [
        (lambda link: link.write("FREQ 2"), "sent 'FREQ 2', and the transcript has 'FREQ 1'"),
        (lambda link: link.write("FREQ 1", b"data"), "the block after"),
        (lambda link: link.query_block("FREQ 1"), "no block"),
        (lambda link: (link.write("FREQ 1"), link.query("FREQ?")), "nothing more"),
    ],
)
def test_a_transcript_refuses_any_other_conversation(send, complaint):
    with pytest.raises(AssertionError, match=complaint):
        send(hil.plugins.Transcript([("FREQ 1", None)]))


def test_a_byte_transcript_replies_in_pieces_and_refuses_any_other_request():
    link = hil.plugins.ByteTranscript([(b"\x01", b"abc"), (b"\x02", b"d")])
    link.write(b"\x01")
    assert link.read(2) == b"ab"
    link.drain()
    assert link.read(1) == b""
    with pytest.raises(AssertionError, match="sent 03, and the transcript has 02"):
        link.write(b"\x03")


class IndexKit:
    """A plug-in with five beams, no thermometer and no idea of how it is mounted."""

    def __init__(self, settings):
        self.settings, self.direction = settings, None

    open = close = enable = turn_off = lambda self: None

    def identify(self):
        return plugins.Identity("kit")

    def status(self):
        return plugins.ArrayStatus(float("nan"))

    def beam_directions(self):
        return [(azimuth, 0.0) for azimuth in (-20.0, -10.0, 0.0, 10.0, 20.0)]

    def point(self, *direction):
        assert direction in self.beam_directions()
        self.direction = direction


class MirroringKit(IndexKit):
    def point(self, azimuth_deg, elevation_deg):
        super().point(-azimuth_deg if self.settings.mirror else azimuth_deg, elevation_deg)


def array_settings(**keys):
    return plugins.ArraySettings(name="tx_array", driver="lab", address="", transmit=True, **keys)


def test_the_contract_takes_an_arrays_own_angles_and_checks_its_mounting():
    plugins.check_array(IndexKit(array_settings()))
    plugins.check_array(MirroringKit(array_settings(mirror=True)))
    with pytest.raises(AssertionError, match="applies the settings' mirror"):
        plugins.check_array(IndexKit(array_settings(mirror=True)))
    with pytest.raises(AssertionError, match="applies the settings' roll_deg"):
        plugins.check_array(MirroringKit(array_settings(roll_deg=90)))
    right, wrong = MirroringKit(array_settings(mirror=True)), IndexKit(array_settings(mirror=True))
    plugins.check_array(right, panel_direction=lambda: right.direction)
    with pytest.raises(AssertionError, match=r"gives the panel \(20.0, 0.0\), not \(-20.0, 0.0\)"):
        plugins.check_array(wrong, panel_direction=lambda: wrong.direction)


@pytest.mark.parametrize(("mirror", "roll_deg"), [(True, 0), (False, 90), (True, 30)])
def test_the_panels_frame_is_the_one_that_the_anokiwave_driver_uses(mirror, roll_deg):
    in_panel = plugins.in_panel_frame((25.0, -8.0), mirror, roll_deg)
    assert theta_phi_deg(*in_panel, False, 0) == pytest.approx(theta_phi_deg(25, -8, mirror, roll_deg))
