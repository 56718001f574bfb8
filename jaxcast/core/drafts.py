"""Compile quickly, for work so small that optimising its code would take longer than running it."""

import jax

# On this many values, a draft of a derivative runs in under a tenth of the time that it saves.
DRAFT_VALUES = 2**15

QUICKER_OPTIONS: dict[str, bool | int] = {}
if jax.__version_info__ < (0, 11):  # its older code generator compiles faster
    QUICKER_OPTIONS["xla_cpu_use_fusion_emitters"] = False
DRAFT_OPTIONS = QUICKER_OPTIONS | {"xla_backend_optimization_level": 0}
