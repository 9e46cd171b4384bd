"""The only place that chooses a backend."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, get_args

from campaigns.config.calibration_file import Calibration, load_calibration
from campaigns.config.campaign import Campaign
from campaigns.store.layout import Provenance
from drivers.backend import Backend
from drivers.safety.stop import StopSignals
from hil._version import __version__
from model.errors import HilWarning, InputError
from sim_backends.model_backend import ModelBackend

if TYPE_CHECKING:
    from drivers.bench.measuring import BenchBackend

BackendName = Literal["model", "emulated", "hardware"]
Confirm = Callable[[str], bool]


@dataclass(frozen=True)
class OpenBackend:
    backend: Backend
    bench: "BenchBackend | None"  # the same object, unless the backend is the model
    campaign: Campaign  # with the calibration's noise power, where that applies
    calibration: Calibration | None
    stop: StopSignals

    @property
    def provenance(self) -> Provenance:
        return Provenance(
            self.campaign,
            self.backend.info,
            __version__,
            self.calibration.as_dict() if self.calibration else None,
        )

    def require_consent(self, action: str, yes: bool, confirm: Confirm | None) -> None:
        if self.backend.info.name != "hardware" or yes:
            return
        question = (
            f"This will radiate at {self.campaign.eirp_dbm:g} dBm EIRP (generator output "
            f"{self.campaign.bench.generator.output_dbm:g} dBm) to {action}. Is the chamber clear?"
        )
        with self.stop.waiting():
            if confirm is None or not confirm(question):
                raise InputError(
                    "not confirmed, so RF stayed off. Answer y, or pass --yes (in Python, yes=True)"
                )


@contextlib.contextmanager
def open_backend(
    campaign: Campaign, name: BackendName, stop: StopSignals, calibrating: bool = False
) -> Iterator[OpenBackend]:
    """A bench is made safe on the way in and on the way out."""
    if name not in get_args(BackendName):
        raise InputError(f"backend is {name!r}; choose from {', '.join(get_args(BackendName))}")
    if name == "model":
        yield OpenBackend(ModelBackend(campaign.realization()), None, campaign, None, stop)
        return

    from campaigns.run.bench_setup import device_settings, reference_settings, sounding_settings, used_devices
    from drivers.bench.measuring import BenchBackend
    from drivers.bench.open_devices import Bench
    from hil.api.emulation import emulate

    with contextlib.ExitStack() as stack:
        reached = stack.enter_context(emulate(campaign)).campaign if name == "emulated" else campaign
        settings = device_settings(reached)
        bench = stack.enter_context(
            Bench({name: settings[name] for name in used_devices(campaign, calibrating)})
        )
        calibration = None if calibrating else load_calibration(campaign)
        if calibration and not campaign.noise_is_stated:
            campaign = campaign.with_changes({"noise_dbm": calibration.noise_dbm})
        offset_db = (
            campaign.bench.analyzer.path_loss_db
            + (calibration.offset_db if calibration else 0)
            - campaign.noise_dbm
        )
        backend = BenchBackend(
            name, bench, sounding_settings(campaign), reference_settings(campaign), offset_db, stop
        )
        stack.callback(backend.close)
        if calibration and calibration.simulated != backend.info.simulated:
            made_on = "emulators" if calibration.simulated else "real instruments"
            raise InputError(f"bench.calibration was made on {made_on} and does not apply to this bench")
        if calibration and calibration.instruments.get("analyzer") != backend.info.instruments["analyzer"]:
            message = (
                "bench.calibration was made with another analyzer or firmware: "
                f"{calibration.instruments.get('analyzer')}"
            )
            warnings.warn(message, HilWarning, stacklevel=3)
        yield OpenBackend(backend, backend, campaign, calibration, stop)
