"""Waiting for a Dask cluster, with a message in place of a hang when it cannot work."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import dask
from dask.base import get_scheduler
from dask.utils import parse_timedelta

from jaxcast.errors import InputError

_POLL_SECONDS = 0.5


class Cluster:
    """Runs delayed tasks on a `distributed.Client`, or on Dask's local scheduler without one."""

    def __init__(self, client: Any) -> None:
        self._client = client

    @classmethod
    def current(cls) -> "Cluster":
        """Wherever Dask itself would run tasks now."""
        owner = getattr(get_scheduler(), "__self__", None)
        return cls(owner if hasattr(owner, "nthreads") else None)

    def persist(self, tasks: Sequence[Any]) -> list[Any]:
        """Start the tasks, whose results then stay on the workers."""
        if self._client is None:
            return list(dask.persist(*tasks))
        with self.connection():
            return self._client.persist(list(tasks))

    def compute(self, tasks: Sequence[Any]) -> list[Any]:
        if self._client is None:
            return list(dask.compute(*tasks))
        with self.connection():
            return self.gather(self._client.compute(list(tasks)))

    def gather(self, futures: Sequence[Any]) -> list[Any]:
        """The results of the client's futures, unless it has no worker for too long."""
        from distributed import wait

        patience = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
        had_workers = time.monotonic()
        with self.connection():
            while not all(future.done() for future in futures):
                try:
                    wait(futures, timeout=_POLL_SECONDS)
                except TimeoutError:
                    if self._client.nthreads() or self._expects_workers():
                        had_workers = time.monotonic()
                if time.monotonic() - had_workers > patience + _POLL_SECONDS:
                    self._client.cancel(futures)
                    raise InputError(
                        f"The Dask cluster has had no workers for {patience:g} seconds. Start one "
                        "with `dask worker`, or wait for one with client.wait_for_workers(1)."
                    )
            return self._client.gather(list(futures))

    def _expects_workers(self) -> bool:
        """A cluster that has asked a batch queue for workers may wait long for them."""
        return bool(getattr(self._client.cluster, "requested", None))

    @contextmanager
    def connection(self) -> Iterator[None]:
        """Turn the failures of the cluster itself into messages."""
        from distributed import KilledWorker
        from distributed.client import ClosedClientError
        from distributed.comm import CommClosedError

        lost = InputError(
            "The connection to the Dask scheduler is lost, and with it whatever the workers held. "
            "Connect to a running scheduler, and fit again."
        )
        if self._client.status != "running":
            raise lost
        try:
            yield
        except KilledWorker:
            raise InputError("Workers kept dying on one part. Give them more memory.") from None
        except (CancelledError, ClosedClientError, CommClosedError) as error:
            raise lost from error
        except OSError as error:
            if self._client.status == "running":  # a task's own error, such as a missing file
                raise
            raise lost from error
