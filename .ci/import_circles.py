"""Fail if any modules import each other in a circle, in functions and type checks too.

import-linter compares siblings, so it cannot see a circle through an `__init__.py`. The lazy names
of `jaxcast/__init__.py` count as imports, since that file repeats them under TYPE_CHECKING.
"""

import sys
from graphlib import CycleError, TopologicalSorter

import grimp

graph = grimp.build_graph("jaxcast", cache_dir=None)
imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
try:
    TopologicalSorter(imports).prepare()
except CycleError as error:
    sys.exit("An import circle: " + " -> ".join(reversed(error.args[1])))
print(f"No import circle among {len(imports)} modules.")
