"""Sending batches to the workers of a Dask cluster."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import Any

from jaxcast.errors import InputError

_CONNECT_SECONDS = 10


def mapper_for(address: str | None, stack: ExitStack) -> Callable[..., Iterable[Any]]:
    """`map`, or its like on the cluster at `address`, which stays connected until `stack` ends."""
    if address is None:
        return map
    try:
        from distributed import Client

        from jaxcast.api.cluster import Cluster
    except ImportError:
        raise InputError("--scheduler needs Dask. Install jaxcast's extra named dask.") from None
    try:
        # It must be the default client, since `distributed.wait` looks for that.
        client = stack.enter_context(Client(address, timeout=_CONNECT_SECONDS))
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {address!r}. Give the address that `dask scheduler` "
            "prints, such as tcp://127.0.0.1:8786."
        ) from None

    cluster = Cluster(client)

    def on_cluster(work: Callable[[Any], Any], batches: Iterable[Any]) -> Iterator[Any]:
        pending: deque[Any] = deque()
        for batch in batches:
            # As part of the task, rather than scattered, a batch outlives a lost worker.
            with cluster.connection(), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                pending.append(client.submit(work, batch, pure=False))
                threads = sum(client.nthreads().values())
            while len(pending) > 2 * max(threads, 1):
                yield from cluster.gather([pending.popleft()])
        while pending:
            yield from cluster.gather([pending.popleft()])

    return on_cluster
