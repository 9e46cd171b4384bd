"""A script for a Sivers 60 GHz kit with the TRX BF/01 chip, through the vendor's `eder` package.

NEVER RUN ON A KIT. It follows public copies of that package, and was tested only on a mock of them. It also
runs under Python 2.7, which old copies need. The package allows one kit for each process, which it gets.

    tx: {beams: beam_book.csv}    # the angles depend on the module, so export them from your beam book
    bench:
      tx_array:
        driver: script
        script: sivers_eder.py
        port: SN0240
        python: /opt/eder/bin/python
        options: {frequency_hz: 60.48e9, evkplatform_type: MB1, rfm_type: BFM06009}

Any option but `frequency_hz` goes to `eder.Eder`. Older copies take `board_type` for `evkplatform_type`.
"""

import eder

TRANSMITTER_ON, SWITCHED_BY_PIN = 0x02, 0x08  # bits of the register trx_ctrl
BEAMS = 64

kit = half = transmits = None


def open(port, transmit, frequency_hz=60.48e9, **options):
    global kit, half, transmits
    kit, transmits = eder.Eder(unit_name=port, **options), transmit
    if not hasattr(kit, "regs"):  # a failed connection only prints, and leaves the object half built
        raise RuntimeError("eder could not connect to " + port)
    if transmit:
        kit.tx_setup(frequency_hz)  # and not run_tx, which would switch the transmitter on
    else:
        kit.rx_setup(frequency_hz)
    half = kit.tx if transmit else kit.rx


def on():
    if transmits:
        kit.tx_enable()
    else:
        kit.rx_enable()


def off():
    if kit is None:
        return
    kit.tx_disable()
    if not transmits:
        kit.rx_disable()


def beam(index):
    """On the transmitter this switches RF on for a moment, so `hil` calls it only once RF is allowed."""
    if not 0 <= index < BEAMS:  # the package would only log it
        raise ValueError("the kit has beams 0 to 63")
    half.set_beam(index)


def get_beam():
    return half.bf.awv.get() & (BEAMS - 1)


def is_off():
    """None where it cannot be told: on a receiver, and while a pin switches the transmitter."""
    control = kit.regs.rd("trx_ctrl")
    if not transmits or control & SWITCHED_BY_PIN:
        return None
    return not control & TRANSMITTER_ON


def temperature():
    return kit.temp.run() - 273.15  # from kelvin
