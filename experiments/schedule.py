"""Compile for an A100 without having one, and count what the compiled schedule does."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax.experimental.topologies import get_topology_desc

_A100 = """
platform_name: "CUDA"
device_description_str: "NVIDIA A100-SXM4-80GB"
dnn_version_info {major: 9 minor: 7}
runtime_version {major: 12 minor: 9}
gpu_device_info {
  cuda_compute_capability {major: 8}
  core_count: 108  fpus_per_core: 64  clock_rate_ghz: 1.41
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  registers_per_core_limit: 65536  registers_per_block_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936  l2_cache_size: 41943040
  device_memory_size: 85899345920  memory_bandwidth: 2039000000000
}
"""
# These only name memory. Every other instruction is a launch or a copy on the device.
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}
_FREE |= {"after-all", "add-dependency"}
_INSTRUCTION = re.compile(r"^\s+(?:ROOT )?%\S+ = .*? ([a-z][a-z-]*)\(.*$", re.M)


class Counts(NamedTuple):
    """What one run of a computation takes. A loop whose length is data counts as one turn."""

    launches: int = 0
    waits: int = 0  # for the host, which has to read a loop's or a branch's condition
    open_loops: int = 0  # those whose length is data

    def plus(self, other: "Counts", times: int = 1) -> "Counts":
        return Counts(*(a + times * b for a, b in zip(self, other, strict=True)))


def compile_for_a100(function: Callable[..., Any], *args: Any) -> Any:
    topology = get_topology_desc("a100", "cuda", target_config=_A100, topology="1x1x1")
    place = jax.NamedSharding(jax.sharding.Mesh(topology.devices[:1], "device"), jax.P())
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place), args)
    return jax.jit(function).lower(*shapes).compile()


class Schedule:
    """The computations of a compiled module, whose instructions stand in the order they run."""

    def __init__(self, text: str) -> None:
        found = re.findall(r"^(ENTRY )?(%\S+) \(.*?\{\n(.*?)^\}", text, re.S | re.M)
        self.bodies = {name: body for _, name, body in found}
        self.entry = next(name for is_entry, name, _ in found if is_entry)
        self.rounds: list[Counts] = []  # a turn of each loop whose length is data
        self.total = self._count(self.entry)

    def _count(self, name: str) -> Counts:
        total = Counts()
        for match in _INSTRUCTION.finditer(self.bodies[name]):
            line, operation = match[0], match[1]
            if operation == "while":
                total = total.plus(self._loop(line))
            elif operation == "conditional":
                names = re.search(r"branch_computations=\{(.*?)\}", line)[1].split(", ")
                total = total.plus(max(map(self._count, names))).plus(Counts(waits=1))
            elif operation == "call":
                total = total.plus(self._count(_named("to_apply", line)))
            elif operation not in _FREE and not operation.endswith("-done"):
                total = total.plus(Counts(launches=1))
        return total

    def _loop(self, line: str) -> Counts:
        turn = self._count(_named("body", line))
        if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', line):
            return Counts().plus(turn, int(known[1]))
        turn = turn.plus(self._count(_named("condition", line))).plus(Counts(waits=1))
        self.rounds.append(turn)
        return turn.plus(Counts(open_loops=1))


def _named(attribute: str, line: str) -> str:
    return re.search(rf"\b{attribute}=(%[\w.-]+)", line)[1]
