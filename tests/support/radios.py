"""Builds the stand-in SoapySDR module, and puts it between the real library and an emulated chamber.

`python radios.py FOLDER` builds it there. `HIL_TEST_STAND_IN` may name such a folder.
"""

import atexit
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import pytest

from benches import rewrite, serving
from helpers import SMALL

SOURCE = Path(__file__).with_name("stand_in_radio") / "module.cpp"
RADIO = {"driver": "soapy", "frequency_hz": 3e9, "tx_gain_db": 60, "max_tx_gain_db": 65, "rx_gain_db": 38}
MODES = ["uhd", "bladerf", "lime"]


def build(folder):
    command = ["g++", "-std=c++17", "-O1", "-shared", "-fPIC", SOURCE, "-lSoapySDR"]
    subprocess.run([*command, "-o", Path(folder, "libstandin.so")], check=True)


@cache
def _folder():
    if named := os.environ.get("HIL_TEST_STAND_IN"):
        return named
    try:
        subprocess.run(
            ["g++", "-E", "-x", "c++", "-"],
            input=b"#include <SoapySDR/Version.h>",
            check=True,
            capture_output=True,
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    build(folder)
    return folder


def require_stand_in():
    """From now on, this process and its children find it."""
    folder = _folder() if sys.platform == "linux" else None
    if folder is None:
        pytest.skip("the stand-in radio needs Linux, g++ and libsoapysdr-dev")
    os.environ["SOAPY_SDR_PLUGIN_PATH"] = folder


def stand_in_resource(campaign, **arguments):
    port = campaign.bench.sounder.resource.split("::")[2]
    return ",".join(
        f"{key}={value}" for key, value in {"driver": "standin", "serial": port, **arguments}.items()
    )


@contextlib.contextmanager
def serving_stand_in(arguments=None, keys=None, campaign=SMALL, bench=None, **emulator):
    """bench.yaml then reaches it through the real library."""
    require_stand_in()
    with serving({**(bench or {}), "sounder": {**RADIO, **(keys or {})}}, campaign, **emulator) as running:
        resource = stand_in_resource(running.campaign, **(arguments or {}))
        rewrite(running, sounder={"driver": "soapy", "resource": resource})
        yield running


if __name__ == "__main__":
    build(sys.argv[1])
