"""The example scripts, on mocks of the vendors' packages that have the quirks which their sources show."""

import json
import os
import shutil
from pathlib import Path

import pytest

import hil
from helpers import ROOT, write_campaign
from kits import LINE, driver_of

pytestmark = pytest.mark.slow

NOTING = """
import json
def note(*event):
    with open("events", "a") as file:
        file.write(json.dumps(event) + "\\n")
"""
EDER = """
class Part(object):
    def __init__(self, **members): self.__dict__.update(members)

class Eder(object):
    def __init__(self, unit_name, evkplatform_type):
        if unit_name != "SN0240" or type(unit_name) is not str:
            print("Device initialization failed!")
            return
        self.control, self.beams = 2, {}
        self.regs, self.temp = Part(rd=lambda name: self.control), Part(run=lambda: 313.15)
        self.tx, self.rx = self.half("tx"), self.half("rx")
    def half(self, name):
        def set_beam(index):
            note(name, "beam", index, self.control)
            self.beams[name] = index
        return Part(set_beam=set_beam, bf=Part(awv=Part(get=lambda: 0x80 | self.beams[name])))
    def tx_setup(self, hz): note("setup", hz)
    def tx_enable(self): self.control |= 2; note("on")
    def tx_disable(self): self.control &= ~2; note("off")
    rx_setup, rx_enable, rx_disable = tx_setup, lambda self: note("on"), lambda self: note("off")
"""
TLK_PUBLIC = (
    "import enum\nRetCode = enum.Enum('RetCode', 'OK ERROR')\nRFMode = enum.Enum('RFMode', 'TX RX')\n"
)
TLK_SERVICE = """
from types import SimpleNamespace
from tlkcore.TMYPublic import RetCode

class TLKCoreService:
    def __init__(self): self.disabled, self.has_antenna = [0] * 8, False
    def __getattr__(self, name):
        def call(serial, *arguments):
            works, data = serial == "D1", None
            if name == "switchChannel": self.disabled[arguments[0] - 1] = int(arguments[1])
            elif name == "selectAAKit": self.has_antenna = True
            elif name == "setBeamAngle":
                gain, theta, phi = arguments
                works = self.has_antenna and type(theta) is type(phi) is int and theta <= 45 and phi >= 0
                note(gain, theta, phi)
            elif name == "getChannelSwitch": data = [self.disabled[:4], self.disabled[4:]]
            elif name not in ("initDev", "DeInitDev", "setRFMode", "setOperatingFreq"):
                data = {"getDR": [0.5, 15.0], "getChannelCount": 8}[name]
            return SimpleNamespace(RetCode=RetCode.OK if works else RetCode.ERROR, RetMsg="no", RetData=data)
        return call
"""


def example(file, name, side=None, **keys):
    shutil.copy(ROOT / "examples" / file, file)
    Path("eder.py").write_text(NOTING + EDER)
    Path("tlkcore").mkdir(exist_ok=True)
    Path("tlkcore/TMYPublic.py").write_text(TLK_PUBLIC)
    Path("tlkcore/TLKCoreService.py").write_text(NOTING + TLK_SERVICE)
    array = {"driver": "script", "script": file, **keys}
    write_campaign("bench.yaml", {name[:2]: side or {}, "bench": {name: array}})
    return driver_of(name)


def events():
    return [json.loads(line) for line in Path("events").read_text().splitlines()]


def sivers(name, port="SN0240", beams=LINE):
    keys = {
        "port": port,
        "options": {"evkplatform_type": "MB1"},
        "python": os.environ.get("HIL_TEST_PYTHON2"),
    }
    return example("sivers_eder.py", name, {"beams": beams}, **keys)


@pytest.mark.parametrize("name", ["tx_array", "rx_array"])
def test_sivers(name):
    hil.plugins.check_array(array := sivers(name), radiate=True)
    assert [event[2] for event in events() if event[0] == name[:2]][-3:] == [32, 1, 63]
    array.open()
    assert array.is_off() is (False if name == "tx_array" else None)
    array.close()
    assert events()[-1] == ["off"]
    array.open()
    assert array.status().temperature == pytest.approx(40)
    array.close()


def test_sivers_failures_that_the_package_only_prints():
    with pytest.raises(hil.BenchError, match="could not connect to SN9"):
        sivers("tx_array", "SN9").open()
    with pytest.raises(hil.BenchError, match="beams 0 to 63"):
        hil.plugins.check_array(sivers("rx_array", beams=[[64, 0, 0]]))


def test_tmytek():
    options = {"address": "127.0.0.1", "antenna_kit": "4x4"}
    array = example("tmytek_bbox.py", "tx_array", port="D1", options=options)
    hil.plugins.check_array(array, radiate=True)
    array.open()
    assert array.is_off() is False
    array.enable()
    for direction in ((20, 0), (-20, 0), (0, -10)):
        array.point(*direction)
    assert events()[-3:] == [[15, 20, 0], [15, 20, 180], [15, 10, 270]]
    with pytest.raises(hil.BenchError, match=r"setBeamAngle gave RetCode\.ERROR"):
        array.point(60, 0)
    array.turn_off()
    assert array.is_off() is True
    array.close()
