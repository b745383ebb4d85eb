"""Kronecker scaling of tensors, and the counting and search problems that it serves."""

from . import startup  # noqa: F401

# isort: split
import pkgutil
from importlib import import_module
from typing import TYPE_CHECKING, Any

# From inside a clone, this finds the compiled extension of the installed package.
__path__ = pkgutil.extend_path(__path__, __name__)

from . import circuits, pickles
from .counts.hafnian.table import hafnian_table
from .counts.hafnians import hafnian, hafnian_gradient
from .counts.permanents import permanent, permanent_gradient, permanent_minors
from .counts.set_partitions import count_set_partitions
from .engine.options import Options
from .engine.plan import plan
from .engine.shards import merge
from .errors import AccuracyWarning, BackendError, BudgetError, InputError
from .tensors.connectivity.evaluate import evaluate_H
from .tensors.connectivity.fingerprints import fingerprints
from .tensors.decompositions.decomposition import Decomposition
from .tensors.kronecker.apply import kron_apply
from .tensors.kronecker.power import evaluate_kron_power
from .tensors.subsets import subsets
from .tensors.tripartition.evaluate import evaluate_P
from .tensors.tripartition.gradient import gradient_P
from .tensors.tripartition.intersections import intersection_types
from .tensors.tripartition.layout import Layout
from .tensors.tripartition.route_costs import plan_P
from .version import __version__ as __version__

# The readers and the searches load on first use, which shortens every start.
_LATER = {
    "read_graph": ".formats.graphs",
    "read_matrix": ".formats.matrices",
    "read_sets": ".formats.sets",
    "read_tree_decomposition": ".formats.tree_decompositions",
    "find_cycle": ".searches.cycles",
    "hamiltonian_cycle": ".searches.hamiltonicity",
    "find_common_independent_set": ".searches.matroids",
    "find_path": ".searches.paths",
    "find_3d_matching": ".searches.triples",
    "find_tripartition": ".searches.tripartitions",
    "search_decomposition": ".tensors.decompositions.search.public",
}

if TYPE_CHECKING:
    from .formats.graphs import read_graph
    from .formats.matrices import read_matrix
    from .formats.sets import read_sets
    from .formats.tree_decompositions import read_tree_decomposition
    from .searches.cycles import find_cycle
    from .searches.hamiltonicity import hamiltonian_cycle
    from .searches.matroids import find_common_independent_set
    from .searches.paths import find_path
    from .searches.tripartitions import find_tripartition
    from .searches.triples import find_3d_matching
    from .tensors.decompositions.search.public import search_decomposition
else:

    def __getattr__(name: str) -> Any:
        if name not in _LATER:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals().setdefault(name, getattr(import_module(_LATER[name], __name__), name))

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LATER})


pickles.register_old_modules()

__all__ = [
    "AccuracyWarning",
    "BackendError",
    "BudgetError",
    "Decomposition",
    "InputError",
    "Layout",
    "Options",
    "circuits",
    "count_set_partitions",
    "evaluate_H",
    "evaluate_P",
    "evaluate_kron_power",
    "find_3d_matching",
    "find_common_independent_set",
    "find_cycle",
    "find_path",
    "find_tripartition",
    "fingerprints",
    "gradient_P",
    "hafnian",
    "hafnian_gradient",
    "hafnian_table",
    "hamiltonian_cycle",
    "intersection_types",
    "kron_apply",
    "merge",
    "permanent",
    "permanent_gradient",
    "permanent_minors",
    "plan",
    "plan_P",
    "read_graph",
    "read_matrix",
    "read_sets",
    "read_tree_decomposition",
    "search_decomposition",
    "subsets",
]
