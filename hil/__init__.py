"""Sweep, fit and simulate self-interference between two phased arrays.

This is the whole public API. It may import all our other packages, and programs import only it.
"""

import importlib
from typing import TYPE_CHECKING

from hil import _namespace
from hil._version import __version__ as __version__

_namespace.guard()

# Each name loads its module on first use, so that a command pays only for what it needs.
_NAMES_BY_MODULE = {
    "campaigns.config.calibration_file": ("Calibration",),
    "campaigns.config.campaign": ("Campaign", "load_campaign"),
    "campaigns.files": ("StorageError",),
    "campaigns.exchange.import_options": ("ImportOptions",),
    "campaigns.config.platform_file": ("load_platform", "platform_as_dict", "save_platform"),
    "campaigns.store.reader": ("Status", "Sweep", "open_sweep"),
    "drivers.backend": ("Flag",),
    "drivers.safety.switch_off": ("OffReport",),
    "drivers.sounding.correlator": ("Correlator",),
    "drivers.errors": ("BenchError", "BenchWarning", "LinkError", "RfStillOnError", "SettingError"),
    "drivers.safety.stop": ("Stopped",),
    "drivers.sounding.waveforms": ("band_limited", "normalized_correlation", "zadoff_chu"),
    "hil.api.report.assessment": ("Assessment", "assess"),
    "hil.api.bench": ("Reading", "calibrate", "measure", "off"),
    "hil.api.draw": ("channel_matrix", "draw"),
    "hil.api.watching": ("watch",),
    "hil.api.report.demo": ("Demo", "demo"),
    "hil.api.emulation": ("emulate",),
    "hil.api.exchange": ("describe_import", "export_sweep", "import_sweep"),
    "hil.api.fitting": ("fit",),
    "hil.api.validation": ("validate",),
    "hil.api.prediction": ("Prediction", "predict"),
    "hil.api.preflight": ("Preflight", "check"),
    "hil.api.report.page": ("report",),
    "hil.api.steer": ("steer",),
    "hil.api.sweep": ("init", "status", "sweep"),
    "model.channel.arrays": ("PlanarArray", "conjugate_weights", "normalized_weights", "tapered_weights"),
    "model.channel.clustered": ("Cluster", "Spread"),
    "model.errors": ("FitError", "HilWarning", "InputError"),
    "model.fitting.pipeline": ("fit_platform",),
    "model.grid": ("BeamGrid", "directions"),
    "model.stats.neighborhoods": ("neighborhood_statistics",),
    "model.draw.platform": ("Coherent", "Platform"),
    "model.power": ("inr_db", "power_dbm", "sinr_db"),
    "model.draw.realization": ("Realization", "mean_inr_db"),
    "model.channel.spherical_wave": ("PanelGeometry", "SphericalWave", "spherical_wave_channel"),
    "model.scene.physics": ("FixedErrors", "Reflector", "Scene"),
    "model.scene.realization": ("SceneRealization",),
    "model.steer.search": ("SteerTable",),
    "model.validation.verdict": ("Validation",),
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}

if TYPE_CHECKING:
    from campaigns.config.calibration_file import Calibration as Calibration
    from campaigns.config.campaign import Campaign as Campaign
    from campaigns.config.campaign import load_campaign as load_campaign
    from campaigns.config.platform_file import load_platform as load_platform
    from campaigns.config.platform_file import platform_as_dict as platform_as_dict
    from campaigns.config.platform_file import save_platform as save_platform
    from campaigns.exchange.import_options import ImportOptions as ImportOptions
    from campaigns.files import StorageError as StorageError
    from campaigns.store.reader import Status as Status
    from campaigns.store.reader import Sweep as Sweep
    from campaigns.store.reader import open_sweep as open_sweep
    from drivers.backend import Flag as Flag
    from drivers.errors import BenchError as BenchError
    from drivers.errors import BenchWarning as BenchWarning
    from drivers.errors import LinkError as LinkError
    from drivers.errors import RfStillOnError as RfStillOnError
    from drivers.errors import SettingError as SettingError
    from drivers.safety.stop import Stopped as Stopped
    from drivers.safety.switch_off import OffReport as OffReport
    from drivers.sounding.correlator import Correlator as Correlator
    from drivers.sounding.waveforms import band_limited as band_limited
    from drivers.sounding.waveforms import normalized_correlation as normalized_correlation
    from drivers.sounding.waveforms import zadoff_chu as zadoff_chu
    from hil import plots as plots
    from hil import plugins as plugins
    from hil.api.bench import Reading as Reading
    from hil.api.bench import calibrate as calibrate
    from hil.api.bench import measure as measure
    from hil.api.bench import off as off
    from hil.api.draw import channel_matrix as channel_matrix
    from hil.api.draw import draw as draw
    from hil.api.emulation import emulate as emulate
    from hil.api.exchange import describe_import as describe_import
    from hil.api.exchange import export_sweep as export_sweep
    from hil.api.exchange import import_sweep as import_sweep
    from hil.api.fitting import fit as fit
    from hil.api.prediction import Prediction as Prediction
    from hil.api.prediction import predict as predict
    from hil.api.preflight import Preflight as Preflight
    from hil.api.preflight import check as check
    from hil.api.report.assessment import Assessment as Assessment
    from hil.api.report.assessment import assess as assess
    from hil.api.report.demo import Demo as Demo
    from hil.api.report.demo import demo as demo
    from hil.api.report.page import report as report
    from hil.api.steer import steer as steer
    from hil.api.sweep import init as init
    from hil.api.sweep import status as status
    from hil.api.sweep import sweep as sweep
    from hil.api.validation import validate as validate
    from hil.api.watching import watch as watch
    from model.channel.arrays import PlanarArray as PlanarArray
    from model.channel.arrays import conjugate_weights as conjugate_weights
    from model.channel.arrays import normalized_weights as normalized_weights
    from model.channel.arrays import tapered_weights as tapered_weights
    from model.channel.clustered import Cluster as Cluster
    from model.channel.clustered import Spread as Spread
    from model.channel.spherical_wave import PanelGeometry as PanelGeometry
    from model.channel.spherical_wave import SphericalWave as SphericalWave
    from model.channel.spherical_wave import spherical_wave_channel as spherical_wave_channel
    from model.draw.platform import Coherent as Coherent
    from model.draw.platform import Platform as Platform
    from model.draw.realization import Realization as Realization
    from model.draw.realization import mean_inr_db as mean_inr_db
    from model.errors import FitError as FitError
    from model.errors import HilWarning as HilWarning
    from model.errors import InputError as InputError
    from model.fitting.pipeline import fit_platform as fit_platform
    from model.grid import BeamGrid as BeamGrid
    from model.grid import directions as directions
    from model.power import inr_db as inr_db
    from model.power import power_dbm as power_dbm
    from model.power import sinr_db as sinr_db
    from model.scene.physics import FixedErrors as FixedErrors
    from model.scene.physics import Reflector as Reflector
    from model.scene.physics import Scene as Scene
    from model.scene.realization import SceneRealization as SceneRealization
    from model.stats.neighborhoods import neighborhood_statistics as neighborhood_statistics
    from model.steer.search import SteerTable as SteerTable
    from model.validation.verdict import Validation as Validation
else:
    __all__ = sorted(_MODULE_OF)

    def __getattr__(name: str) -> object:
        if name in ("plots", "plugins"):
            return importlib.import_module(f"hil.{name}")
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'hil' has no attribute {name!r}")
        return getattr(importlib.import_module(_MODULE_OF[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__", "plots", "plugins"]
