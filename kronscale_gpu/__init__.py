"""Kronecker scaling of tensors, and the counting and search problems that it serves."""

import pkgutil

# From inside a clone, this finds the compiled extension of the installed package.
__path__ = pkgutil.extend_path(__path__, __name__)

from . import circuits
from .errors import AccuracyWarning, BackendError, BudgetError, InputError
from .formats.graphs import read_graph
from .formats.matrices import read_matrix
from .formats.sets import read_sets
from .formats.tree_decompositions import read_tree_decomposition
from .problems.cycles import find_cycle
from .problems.hamiltonicity import hamiltonian_cycle
from .problems.matrix_functions import hafnian, hafnian_gradient, permanent, permanent_gradient
from .problems.matroids import find_common_independent_set
from .problems.paths import find_path
from .problems.set_partitions import count_set_partitions
from .problems.triples import find_3d_matching
from .tensors.connectivity import evaluate_H
from .tensors.decomposition import Decomposition
from .tensors.fingerprints import fingerprints
from .tensors.kron import evaluate_kron_power, kron_apply
from .tensors.layout import Layout
from .tensors.plan import plan_P
from .tensors.subsets import subsets
from .tensors.tripartition import evaluate_P, gradient_P

__version__ = "0.1.0"
__all__ = [
    "AccuracyWarning",
    "BackendError",
    "BudgetError",
    "Decomposition",
    "InputError",
    "Layout",
    "circuits",
    "count_set_partitions",
    "evaluate_H",
    "evaluate_P",
    "evaluate_kron_power",
    "find_3d_matching",
    "find_common_independent_set",
    "find_cycle",
    "find_path",
    "fingerprints",
    "gradient_P",
    "hafnian",
    "hafnian_gradient",
    "hamiltonian_cycle",
    "kron_apply",
    "permanent",
    "permanent_gradient",
    "plan_P",
    "read_graph",
    "read_matrix",
    "read_sets",
    "read_tree_decomposition",
    "subsets",
]
