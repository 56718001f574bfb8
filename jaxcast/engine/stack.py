"""Room on Python's stack, for work that calls many small functions at a great depth.

CPython keeps frames in chunks of 16 kB. A call that just crosses into a new one maps it, and unmaps
it on return. A loop at that depth runs many times slower: importing JAX can take twice as long.
"""

from collections.abc import Callable
from typing import TypeVar

Answer = TypeVar("Answer")


def with_room(work: Callable[[], Answer]) -> Answer:
    """`work()`, in one large chunk."""
    return work()


# A chunk is doubled until its first frame fits, so a frame of just over 256 kB leaves as much free.
with_room.__code__ = with_room.__code__.replace(co_stacksize=2**15)
