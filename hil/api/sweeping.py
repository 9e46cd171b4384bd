"""Starting a campaign, sweeping it, and drawing from the model."""

import contextlib
import os
import tempfile
import threading
import warnings
from importlib.resources import files
from pathlib import Path

from campaigns.config.campaign import Campaign, CampaignLike, load_campaign
from campaigns.config.platform_file import PlatformLike, preset_name
from campaigns.config.yaml_files import read_yaml
from campaigns.files import PathLike, check_output, refuse_if_locked, write_text
from campaigns.run.plan import make_plan
from campaigns.run.runner import Destination, Progress, run_sweep
from campaigns.store.reader import Status, Sweep, SweepLike, open_sweep
from campaigns.store.resume import require_same_backend
from drivers.safety.stop import StopSignals
from hil.api.backends import BackendName, Confirm, open_backend, span_text
from model.draw.realization import SmallScale
from model.errors import HilWarning
from model.grid import Array, paper_codebook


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


def campaign_to_draw(platform: PlatformLike, campaign: CampaignLike | None) -> Campaign:
    is_file = (
        isinstance(platform, str | os.PathLike) and not preset_name(platform) and Path(platform).is_file()
    )
    if is_file and "simulation" in {str(key).lower() for key in read_yaml(Path(str(platform)))}:
        own = load_campaign(str(platform))
        return own if campaign is None else own.with_grid(load_campaign(campaign).grid)
    loaded = load_campaign({} if campaign is None else campaign, platform)
    if preset_name(platform) != "default":
        loaded = loaded.model_copy(
            update={"simulation": loaded.simulation.model_copy(update={"scene": None})}
        )
    return loaded.with_grid(paper_codebook()) if campaign is None else loaded


def draw(
    platform: PlatformLike,
    output: PathLike | None = None,
    *,
    campaign: CampaignLike | None = None,
    seed: int | None = None,
    small_scale: SmallScale | None = None,
    force: bool = False,
) -> Array:
    """One realization as (tx_az, tx_el, rx_az, rx_el), for a campaign's beams or the paper's codebook.

    What the campaign does not state comes from `platform`. `output` is a .h5, .csv, .mat, .npy or .npz file.
    A campaign's scene is drawn where `platform` is that campaign's file, or is "default".
    """
    from campaigns.exchange.exporting import export_file, require_export_suffix

    loaded = campaign_to_draw(platform, campaign).with_changes(
        {"sampling": "full", "simulation": {"seed": seed, "small_scale": small_scale}}
    )
    path = None if output is None else check_output(output, force, (platform, campaign))
    if path is not None:
        require_export_suffix(path, ".h5", ".hdf5")
        if path.suffix.lower() in (".h5", ".hdf5"):
            return sweep(loaded, path, force=force).inr_db
    with tempfile.TemporaryDirectory() as folder:
        drawn = sweep(loaded, Path(folder, "draw.h5"))
        if path is not None:
            export_file(drawn, path)
        return drawn.inr_db
