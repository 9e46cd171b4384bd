"""What the instruments' own documents say, and the emulators now do."""

import socket
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import serial
import serial.rfc2217

import hil
from benches import (
    KEYSIGHT,
    OFF,
    ROHDE,
    TINY,
    VXG,
    emulating,
    errors_db,
    guardian_is_gone,
    history,
    log_text,
    merged,
    quick,
    refuse,
    serving,
    stage,
    sweep_and,
    sweeping,
)
from drivers.links.serial import SerialLink
from drivers.safety import locks
from helpers import wait_until
from sim_backends.instruments.scpi import ScpiError

pytestmark = pytest.mark.slow

REAL_ANALYZER = {"analyzer_noise_dbm_per_hz": -139}


def test_a_preamplifier_in_its_low_band_is_warned_of():
    lines = {"attenuation_db": 0, "setup": [":POW:GAIN:STAT ON"]}
    with pytest.warns(hil.BenchWarning) as caught:
        hil.sweep(emulating(TINY, {"analyzer": lines}, **REAL_ANALYZER), "r.h5", backend="emulated")
    assert ["low band" in str(caught[0].message), "analyzer's own" in str(caught[1].message)] == [True, True]


def test_a_missing_preamplifier_names_its_key():
    with serving({"analyzer": {"preamp": True}}, TINY) as emulator:
        refuse(emulator, "analyzer", ":POWer:GAIN:STATe")
        with pytest.raises(hil.BenchError, match=r"bench.analyzer.preamp"):
            hil.check("bench.yaml")


@pytest.mark.parametrize("vendor", [KEYSIGHT, VXG, ROHDE], ids=["mxg", "vxg", "rs"])
def test_an_output_that_is_unleveled_from_the_start_is_warned_of(vendor):
    campaign = emulating(TINY, vendor, mishaps=[{"kind": "unleveled", "db": 2}])
    with pytest.warns(hil.BenchWarning, match=r"unleveled.*EIRP may not be"):
        hil.sweep(campaign, "r.h5", backend="emulated")
    assert "unleveled" in log_text()


def test_what_an_instrument_queues_during_a_run_is_passed_on():
    with serving() as emulator, pytest.warns(hil.BenchWarning, match="Oven cold"):
        sweep_and(lambda: emulator.bench.emulators["generator"].errors.append('+520,"Oven cold"'))
    assert "Oven cold" in log_text()


def test_an_smws_limit_leaves_room_for_the_peaks():
    bench = merged(ROHDE, generator={"power_dbm": -1, "max_power_dbm": 0})
    run = hil.sweep(emulating(TINY, bench), "r.h5", backend="emulated")
    assert np.abs(errors_db(run)).max() < 0.1


def test_an_smw_that_objects_to_its_limit_or_would_peak_over_it_stays_off():
    def object_to_it(_):
        raise ScpiError(-222, "Data out of range")

    for header, handler, message in (
        (":SOURce:POWer:LIMit", object_to_it, "max_power_dbm"),
        (":SOURce:POWer:PEP?", lambda _: "9", "would peak at 9 dBm"),
    ):
        with hil.emulate(emulating(TINY, ROHDE)) as emulator:
            states = history(emulator)
            emulator.bench.emulators["generator"].on(header, handler)
            with pytest.raises(hil.BenchError, match=message):
                sweep_and(campaign=emulator.campaign, force=True)
        assert all(state == OFF for state in states)


def test_a_server_that_prefers_overlapped_hislip_is_asked_for_the_other_mode(capfd):
    with serving(quick(timeout_s=0.5), TINY, transport="hislip", limits={"overlapped_hislip": True}):
        assert sweep_and().status().state == "complete"
        assert hil.off("bench.yaml").outcomes["generator"] == "confirmed"
    assert capfd.readouterr().out == ""


def test_a_correction_table_is_switched_off_watched_and_put_back():
    with serving(dirty=True) as emulator:
        analyzer = emulator.bench.emulators["analyzer"]
        run = sweep_and(lambda: stage(emulator, "front_panel", command=":CORR:CSET:ALL ON"))
        assert analyzer.respond(b":CORR:CSET:ALL?\n").data == b"1\n"
    assert np.abs(errors_db(run)).max() < 0.1
    assert "CORR:CSET:ALL went from" in log_text()


@pytest.mark.parametrize(
    ("vendor", "model", "fits"),
    [
        (KEYSIGHT, "M9381A", False),
        (KEYSIGHT, "N5166B", True),
        (VXG, "M9383A", False),
        (VXG, "M9383B", True),
        (VXG, "M9484C", True),
    ],
)
def test_each_driver_takes_only_the_models_that_speak_its_commands(vendor, model, fits):
    with serving(vendor, TINY) as emulator:
        emulator.bench.emulators["generator"].on(
            "*IDN?", lambda _: f"Keysight Technologies,{model},EMULATED,1"
        )
        if fits:
            assert model in hil.check("bench.yaml").instruments["generator"]
        else:
            with pytest.raises(hil.BenchError, match="does not fit"):
                hil.check("bench.yaml")


def test_a_fast_capture_that_fails_is_done_without():
    with serving(quick(), TINY) as emulator:
        refuse(emulator, "analyzer", ":INITiate:FCAPture")
        with pytest.warns(hil.BenchWarning, match="fast capture failed"):
            run = sweep_and()
    assert np.abs(errors_db(run)).max() < 0.1


@pytest.mark.filterwarnings("ignore:.*level limit of -45")
def test_the_labs_settings_come_back_even_after_a_kill():
    with serving({**KEYSIGHT, "generator": ROHDE["generator"]}, dirty=True) as emulator:
        analyzer, source = emulator.bench.emulators["analyzer"], emulator.bench.chamber.source
        queries = b":CAL:AUTO?;:CORR:SA:GAIN?\n"
        found = analyzer.respond(queries).data, source.limit_dbm
        with sweeping(emulator):
            assert (analyzer.respond(queries).data, source.limit_dbm) != found
        wait_until(guardian_is_gone)
        hil.check("bench.yaml")
        assert (analyzer.respond(queries).data, source.limit_dbm) == found
    assert not list(locks.folder().glob("*.found"))


def test_stored_settings_cannot_switch_an_output_on():
    with serving(None, TINY) as emulator:
        identity = hil.check("bench.yaml").instruments["generator"]
        hostile = '{":OUTP": "ON", ":POW": "-30;:OUTP ON"}'
        for path in locks.folder().glob("*.safe"):
            path.with_suffix(".found").write_text(f'{{"identity": "{identity}", "found": {hostile}}}')
        states = history(emulator)
        hil.check("bench.yaml")
    assert not any(state["generator_on"] for state in states)


@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial")
def test_an_rfc2217_port_opens():
    """pyserial's own server side stands in for a serial server."""

    def serve(listener):
        with listener.accept()[0] as connection, serial.serial_for_url("loop://") as port:
            manager = serial.rfc2217.PortManager(port, SimpleNamespace(write=connection.sendall))
            while data := connection.recv(1024):
                received.extend(manager.filter(data))

    received = []
    with socket.create_server(("127.0.0.1", 0)) as listener:
        (server := threading.Thread(target=serve, args=(listener,))).start()
        link = SerialLink("tx_array", f"rfc2217://127.0.0.1:{listener.getsockname()[1]}", 115200, 2.0)
        try:
            link.open()
            link.write(b"off")
        finally:
            link.close()
            server.join()
    assert b"".join(received) == b"off"
