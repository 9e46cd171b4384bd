"""A live page of a sweep."""

import contextlib
import threading
from collections.abc import Iterator

from campaigns.config.platform_file import PlatformLike, load_platform
from campaigns.store.reader import SweepLike, open_sweep
from hil.watching.server import WatchServer
from hil.watching.views import Views


@contextlib.contextmanager
def watch(sweep: SweepLike, *, platform: PlatformLike | None = None, port: int = 0) -> Iterator[str]:
    """Serves a read-only page of a sweep on this computer, for as long as the `with` block lasts.

    Args:
        sweep: A sweep file, running or not.
        platform: Adds its clusters, its mean and the residual.
        port: 0 takes a free one.

    Yields:
        The page's URL.

    Raises:
        InputError: The file is no sweep, or the port is taken.

    Example:
        >>> _ = hil.draw("default", "run.h5")
        >>> with hil.watch("run.h5") as url:
        ...     url.startswith("http://127.0.0.1:")
        True
    """
    views = Views(open_sweep(sweep).path, None if platform is None else load_platform(platform))
    with WatchServer(views, port) as server:
        threading.Thread(target=server.serve_forever, args=(0.1,), name="watch", daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}/"
        finally:
            server.shutdown()
