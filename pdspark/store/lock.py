"""One writer at a time on an output."""

from __future__ import annotations

import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import pandas as pd

from pdspark.errors import PdsparkError
from pdspark.store.warehouse import Warehouse


def exclusive(warehouse: Warehouse) -> AbstractContextManager[None]:
    """Holds the output, or refuses at once if another run does."""
    folder = warehouse.output.folder
    return _file_lock(folder, warehouse.run_id) if folder is not None else _Lease(warehouse).held()


@contextmanager
def _file_lock(folder: Path, run_id: str) -> Iterator[None]:
    """The operating system releases this lock however the process ends."""
    import fcntl

    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / ".lock").open("a+")
    except OSError as error:
        raise PdsparkError(
            f"Cannot write to the output {folder}: {error.strerror}. Choose another."
        ) from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.seek(0)
            raise PdsparkError(
                f"Another run ({file.read()}) is writing to {folder}. Wait for it, or choose another output."
            ) from None
        file.truncate(0)
        file.write(run_id)
        file.flush()
        yield


class _Lease:
    """A one-row Delta table. Delta lets only one of two conflicting updates commit."""

    def __init__(self, warehouse: Warehouse) -> None:
        self.warehouse = warehouse
        self.seconds = warehouse.output.lease_minutes * 60
        self.renewed = 0.0
        self.stop = threading.Event()
        self.renewing = threading.Lock()

    def _state(self) -> pd.Series:
        name = self.warehouse.sql_name("lease")
        query = f"SELECT *, expires_at > current_timestamp() AS alive FROM {name}"
        return pd.Series(self.warehouse.spark.sql(query).collect()[0].asDict())

    def _update(self, holder: str, seconds: float, condition: str = "true") -> bool:
        """Takes the lease from `holder` for `seconds`; false if it has changed hands."""
        started = time.monotonic()
        # Delta's UPDATE takes no parameters.
        run, host, held_by = (
            f"string(X'{text.encode().hex()}')" for text in (self.warehouse.run_id, _host(), holder)
        )
        changed = self.warehouse.spark.sql(
            f"UPDATE {self.warehouse.sql_name('lease')} SET run_id = {run}, host = {host}, "
            f"pid = {os.getpid()}, expires_at = timestampadd(SECOND, {int(seconds)}, current_timestamp()) "
            f"WHERE run_id = {held_by} AND {condition}"
        ).collect()[0][0]
        self.renewed = started if changed else float("-inf")
        return bool(changed)

    def _acquire(self) -> None:
        self.warehouse.create_schema()
        if self.warehouse.find("lease") is None:
            free = pd.DataFrame({"name": ["output"], "expires_at": [pd.Timestamp(0, tz="UTC")]})
            try:
                self.warehouse.write_small("lease", free, mode="error")
            except Exception:
                self.warehouse.forget("lease")
                if self.warehouse.find("lease") is None:  # Otherwise a rival created it first.
                    raise
        state = self._state()
        ended = state.host == _host() and not _running(int(state.pid))
        taken = False
        if ended or not state.alive:
            try:
                taken = self._update(
                    state.run_id, self.seconds, "true" if ended else "expires_at <= current_timestamp()"
                )
            except Exception as error:
                if "concurrent" not in str(error).lower():
                    raise
        if not taken:
            state = self._state()
            raise PdsparkError(
                f"Another run ({state.run_id} on {state.host}) is writing to this output. Wait for it; if it "
                f"has died, its lease ends at {state.expires_at:%Y-%m-%d %H:%M:%S}."
            )

    def _renew(self) -> None:
        while not self.stop.wait(self.seconds / 5):
            with self.renewing, suppress(Exception):  # _check stops the run if renewals keep failing.
                self._update(self.warehouse.run_id, self.seconds)

    def _check(self) -> None:
        with self.renewing:
            recent = time.monotonic() - self.renewed < self.seconds * 0.6
            held = recent or self._update(self.warehouse.run_id, self.seconds)
        if not held:
            raise PdsparkError("This run's lease on the output ran out and another run took over. Run again.")

    @contextmanager
    def held(self) -> Iterator[None]:
        self._acquire()
        self.warehouse.before_write = self._check
        renewer = threading.Thread(target=self._renew, daemon=True)
        renewer.start()
        try:
            yield
        finally:
            self.stop.set()
            renewer.join()
            with suppress(Exception):  # It runs out by itself.
                self._update(self.warehouse.run_id, -1)


def _host() -> str:
    """Where a process id has a meaning. Containers may share a name and not their processes."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True
