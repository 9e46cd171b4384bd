"""Starting a campaign, and sweeping it."""

import contextlib
import threading
import warnings
from importlib.resources import files
from pathlib import Path

from campaigns.config.campaign import CampaignLike, load_campaign
from campaigns.files import PathLike, check_output, refuse_if_locked, write_text
from campaigns.run.plan import make_plan
from campaigns.run.runner import Destination, Progress, run_sweep
from campaigns.store.reader import Status, Sweep, SweepLike, open_sweep
from campaigns.store.resume import require_same_backend
from drivers.safety.stop import StopSignals
from hil.api.backends import BackendName, Confirm, open_backend, span_text
from model.errors import HilWarning


def init(output: PathLike = "campaign.yaml", *, force: bool = False) -> Path:
    """Writes a commented campaign with the paper's set-up."""
    path = check_output(output, force)
    write_text(path, files("campaigns.config").joinpath("template.yaml").read_text(encoding="utf-8"))
    return path


def sweep(
    campaign: CampaignLike,
    output: PathLike,
    *,
    backend: BackendName = "model",
    seed: int | None = None,
    resume: bool = False,
    force: bool = False,
    yes: bool = False,
    confirm: Confirm | None = None,
    progress: Progress | None = None,
    accept_level: bool = False,
    cancel: threading.Event | None = None,
) -> Sweep:
    """Measures the campaign's beam pairs into an HDF5 file.

    `hardware` radiates only with `yes`, or once `confirm(question)` has returned True. However this
    function ends, RF has been turned off and the readings so far are in the file. Setting `cancel`, from
    any thread, ends it with `Stopped`. `accept_level` lets a resume go on at another reference level.
    """
    loaded = load_campaign(campaign).with_changes({"simulation": {"seed": seed}})
    plan = make_plan(
        loaded.grid,
        loaded.sampling,
        loaded.simulation.seed,
        (loaded.platform.tx_array, loaded.platform.rx_array),
    )
    path = Path(output)
    if path.is_file():
        refuse_if_locked(path)  # that bench belongs to a running sweep
        if resume:
            require_same_backend(Sweep(path), backend)
        elif force:
            check_output(path, force, (campaign,))
    # The backend closes first, so that RF never waits for the disk.
    with (
        StopSignals(cancel) as stop,
        contextlib.ExitStack() as open_files,
        open_backend(loaded, backend, stop, sweep=path) as opened,
    ):
        destination = Destination(path, opened.provenance, resume, force, accept_level)
        if resume and not destination.existed:
            warnings.warn(
                f"{path} does not exist, so the sweep starts from the beginning", HilWarning, stacklevel=2
            )
        action = f"sweep {plan.pairs:,} pairs {span_text(loaded.grid)}"
        opened.require_consent(action, yes, confirm, destination.reference_pair)
        run_sweep(plan, opened.recorder(destination, plan.pairs, open_files), destination, progress)
    return Sweep(path)


def status(sweep: SweepLike) -> Status:
    """How far a sweep has come. Works while it runs."""
    return open_sweep(sweep).status()
