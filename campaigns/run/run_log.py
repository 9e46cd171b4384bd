"""RUN.log, which explains a night's run the next morning."""

import contextlib
import json
import logging
import logging.handlers
import queue
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from campaigns.files import StorageError, explain
from campaigns.store.layout import Provenance
from drivers.errors import LOG_FORMAT

_MOST_EARLY_RECORDS = 1000


class _Backlog(logging.Handler):
    """What is logged while the bench opens, such as a vendor's prints, before there is a file for it."""

    def __init__(self) -> None:
        super().__init__()
        self.records: deque[logging.LogRecord] = deque(maxlen=_MOST_EARLY_RECORDS)

    def emit(self, record: logging.LogRecord) -> None:
        self.records.append(record)


def new_logger() -> logging.Logger:
    """One for each run, so that two runs in a program keep their files apart. Records also reach `hil`."""
    log = logging.Logger("hil.bench", logging.INFO)
    log.parent = logging.getLogger("hil")
    log.addHandler(_Backlog())
    return log


class _FileHandler(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk costs the log, and not the sweep, whose space was taken at the start."""


@contextlib.contextmanager
def keeping_log(log: logging.Logger, path: Path, provenance: Provenance) -> Iterator[None]:
    """Appends from a thread of its own, so that the bench never waits for the disk."""
    try:
        file = _FileHandler(path, encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        raise StorageError(f"{path} could not be written: {explain(error)}") from error
    file.setFormatter(logging.Formatter(LOG_FORMAT))
    records: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    handler, listener = logging.handlers.QueueHandler(records), logging.handlers.QueueListener(records, file)
    listener.start()
    for backlog in (each for each in log.handlers if isinstance(each, _Backlog)):
        while backlog.records:
            handler.emit(backlog.records.popleft())
    log.addHandler(handler)
    try:
        campaign = provenance.campaign.as_dict()
        log.info("hil %s starts, on the %s backend", provenance.software, provenance.backend.name)
        log.info("instruments: %s", json.dumps(provenance.backend.instruments))
        log.info(
            "settings: %s", json.dumps({key: campaign[key] for key in campaign if key not in ("tx", "rx")})
        )
        yield
        log.info("finished")
    except BaseException as error:
        log.error("ended early: %s", str(error) or repr(error))
        raise
    finally:
        log.removeHandler(handler)
        listener.stop()
        with contextlib.suppress(OSError):
            file.close()
