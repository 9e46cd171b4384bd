"""STEER on a stored sweep, on the model, or live on the bench."""

import contextlib
import threading
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from campaigns.config.campaign import Campaign, CampaignLike, load_campaign
from campaigns.config.platform_file import preset_name
from campaigns.exchange.exporting import write_columns
from campaigns.files import PathLike, check_output
from campaigns.run.on_demand import OnDemand
from campaigns.run.runner import Destination, Progress
from campaigns.store.reader import Sweep, SweepLike, open_sweep
from drivers.safety.stop import StopSignals
from hil.api.backends import Confirm, open_backend, span_text
from hil.defaults import BACKEND, BackendName
from model.defaults import NEIGHBORHOOD_DEG, STEER_RESOLUTION_DEG, STEER_TARGET_DB
from model.errors import FitError, HilWarning, InputError
from model.grid import Array, BeamGrid, paper_codebook
from model.steer import search as steering
from model.steer.guided import guided_steer, shift_order
from model.steer.search import SteerSettings, SteerTable
from model.steer.stored import default_codebook, stored_around_codebook


def readings_path(table: PathLike) -> Path:
    """Where a live STEER keeps every reading that it takes."""
    return Path(table).with_suffix(".readings.h5")


def _as_sweep(source: CampaignLike | Sweep) -> Sweep | None:
    if isinstance(source, Campaign | Mapping) or preset_name(source):
        return None
    if isinstance(source, Sweep) or Path(source).suffix.lower() in (".h5", ".hdf5") or h5py.is_hdf5(source):
        return open_sweep(source)
    return None


def _codebook(given: BeamGrid | CampaignLike | None, coverage: BeamGrid) -> BeamGrid:
    if given is not None:
        return given if isinstance(given, BeamGrid) else load_campaign(given).grid
    codebook = default_codebook(coverage)
    if codebook.size < paper_codebook().size:
        size = f"{codebook.tx_count} x {codebook.rx_count}"
        message = (
            f"the paper's 45 x 45 codebook was cut to {size} beams within the swept angles; see --codebook"
        )
        warnings.warn(message, HilWarning, stacklevel=3)
    return codebook


def _shift_order(guide: Sweep, codebook: BeamGrid, settings: SteerSettings) -> Array:
    try:
        with guide.dataset(predictions=True) as values:
            part, guide_db = stored_around_codebook(values, guide.grid, codebook, settings)
    except FitError as error:
        raise InputError(f"--guide {guide.path}: {error}") from None
    if np.isnan(guide_db).mean() > 0.5:
        message = f"the guide {guide.path} lacks most of the shifts. Make one with `hil predict`"
        warnings.warn(message, HilWarning, stacklevel=3)
    return shift_order(codebook, part, guide_db, settings)


def steer(
    source: CampaignLike | Sweep,
    output: PathLike | None = None,
    *,
    backend: BackendName | None = None,
    codebook: BeamGrid | CampaignLike | None = None,
    target_db: float = STEER_TARGET_DB,
    neighborhood_deg: tuple[float, float] = NEIGHBORHOOD_DEG,
    resolution_deg: tuple[float, float] = STEER_RESOLUTION_DEG,
    seed: int | None = None,
    resume: bool = False,
    force: bool = False,
    yes: bool = False,
    confirm: Confirm | None = None,
    progress: Progress | None = None,
    accept_level: bool = False,
    cancel: threading.Event | None = None,
    guide: SweepLike | None = None,
    max_measurements: int | None = None,
) -> SteerTable:
    """Runs STEER: shifts the beams of every codebook pair a little, until the INR is low enough.

    Args:
        source: A sweep to look readings up in, or a campaign to measure.
        output: A CSV file for the table. On a bench the readings go to a sweep file beside it.
        backend: For a campaign: "model" unless given, "emulated" or "hardware".
        codebook: A grid, or a campaign whose beams replace the paper's 45 x 45.
        target_db: A pair's search ends at the first INR at or under this.
        neighborhood_deg: The largest shift in azimuth and elevation.
        resolution_deg: The steps of the search.
        seed: Replaces the campaign's `simulation.seed`.
        resume: Reuse the readings beside `output`.
        force: Replace files that exist.
        yes: Radiate without asking.
        confirm: Is asked before radiating, and returns True to allow it. Hardware needs this or `yes`.
            Under `bench.rf_returns: ask`, it is also asked before RF comes back after a pause.
        progress: Is called with the pairs done and their total.
        accept_level: Resume although the reference level has moved, and record by how much.
        cancel: Setting it, from any thread, stops the run.
        guide: A file from `predict`. Shifts are then tried from the lowest predicted INR up, not from the
            nearest out.
        max_measurements: Ends the search for each codebook pair.

    Returns:
        One row for each codebook pair.

    Raises:
        InputError: A file or argument is not valid, `output` is in the way, or consent was refused.
        SettingError: The bench section asks for what cannot be done.
        BenchError: A device failed, or the bench is in use. `RfStillOnError` if off is not confirmed.
        Stopped: A signal or `cancel` ended the run.

    Example:
        >>> table = hil.steer("default", target_db=0)
        >>> len(table.inr_db), bool((table.steered_inr_db <= table.inr_db).all())
        (2025, True)
    """
    settings = SteerSettings(neighborhood_deg, resolution_deg, target_db)
    if max_measurements is not None:
        settings = replace(settings, most_measurements=max_measurements)
    stored, guiding = _as_sweep(source), None if guide is None else open_sweep(guide)
    path = (
        None
        if output is None
        else check_output(
            output, force, (stored.path if stored else source, codebook, guiding and guiding.path)
        )
    )
    if stored is not None:
        if backend is not None or seed is not None:
            raise InputError(f"{stored.path} is a stored sweep; --backend and --seed go with a campaign")
        beams = _codebook(codebook, stored.grid)
        with stored.dataset() as values:
            part, inr_db = stored_around_codebook(values, stored.grid, beams, settings)
        table = steering.steer_on_matrix(beams, part, inr_db, settings)
        if guiding is not None:
            order = _shift_order(guiding, beams, settings)
            found = guided_steer(beams, part, lambda tx, rx, _: inr_db[np.ix_(tx, rx)], settings, order)
            table = replace(found, inr_db=table.inr_db)
        with stored.dataset("flags") as flags:
            _, part_flags = stored_around_codebook(flags, stored.grid, beams, settings)
        table = steering.with_flags(table, part, np.nan_to_num(part_flags))
        if missing := int(np.isnan(table.inr_db).sum()):
            message = (
                f"the sweep has no reading for {missing:,} of the {beams.size:,} "
                "codebook pairs; their inr_db is empty"
            )
            warnings.warn(message, HilWarning, stacklevel=2)
    else:
        assert not isinstance(source, Sweep)
        campaign = load_campaign(source).with_changes({"simulation": {"seed": seed}})
        beams = _codebook(codebook, campaign.grid)
        grid = steering.reachable_grid(beams, settings, campaign.grid if codebook is None else None)
        guided_order = None if guiding is None else _shift_order(guiding, beams, settings)
        with (
            StopSignals(cancel) as stop,
            contextlib.ExitStack() as open_files,
            open_backend(
                campaign,
                backend or BACKEND,
                stop,
                sweep=path and readings_path(path),
                confirm=confirm,
                probed=campaign.with_grid(grid),
            ) as opened,
        ):
            destination = None
            if opened.bench is not None and path is not None:
                provenance = replace(opened.provenance, campaign=opened.campaign.with_grid(grid))
                destination = Destination(
                    readings_path(path),
                    provenance,
                    opened.backend.fields,
                    resume,
                    force and not resume,
                    accept_level,
                )
            action = f"steer {beams.size:,} pairs {span_text(grid)}"
            opened.require_consent(action, yes, confirm, destination.reference_pair if destination else None)
            recorder = opened.recorder(destination, grid.size, open_files)
            with recorder.running(destination):
                on_demand = OnDemand(recorder, grid, progress)
                search = partial(steering.steer, beams, grid, on_demand.measure, settings)
                if guided_order is not None:
                    search = partial(guided_steer, beams, grid, on_demand.measure, settings, guided_order)
                table = search() if opened.bench is None else on_demand.with_winners_confirmed(search)
        if on_demand.doubtful:
            message = f"{on_demand.doubtful:,} readings were overloaded, drifted or under the detection limit"
            warnings.warn(message, HilWarning, stacklevel=2)
    if progress:
        progress(beams.size, beams.size)
    if path is not None:
        write_columns(path, table.columns())
    return table
