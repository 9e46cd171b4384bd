"""Import and export."""

from pathlib import Path

from campaigns.config.campaign import CampaignLike, load_campaign
from campaigns.exchange.exporting import export_file
from campaigns.exchange.import_options import ImportOptions
from campaigns.exchange.importing import import_file
from campaigns.files import PathLike, check_output, existing_file
from campaigns.store.reader import Sweep, SweepLike, open_sweep
from hil._version import __version__


def import_sweep(
    source: PathLike,
    output: PathLike,
    *,
    campaign: CampaignLike | None = None,
    options: ImportOptions | None = None,
    force: bool = False,
) -> Sweep:
    """Reads a .csv, .mat, .npy or .npz file into a sweep file.

    `campaign` gives the arrays, EIRP and noise power, and the axes where the file has none.
    """
    path, target = existing_file(source), check_output(output, force, (source, campaign))
    loaded = None if campaign is None else load_campaign(campaign)
    import_file(path, target, loaded, options or ImportOptions(), __version__, force)
    return Sweep(target)


def export_sweep(sweep: SweepLike, output: PathLike, *, force: bool = False) -> Path:
    """Writes a .csv, .mat, .npy or .npz file that `import_sweep` reads back exactly."""
    opened = open_sweep(sweep)
    path = check_output(output, force, (opened.path,))
    export_file(opened, path)
    return path
