"""Kronecker scaling of tensors, and the counting and search problems that it serves."""

import pkgutil

# From inside a clone, this finds the compiled extension of the installed package.
__path__ = pkgutil.extend_path(__path__, __name__)

from . import circuits
from .errors import AccuracyWarning, BackendError, BudgetError, InputError
from .problems.matrix_functions import hafnian, hafnian_gradient, permanent, permanent_gradient
from .problems.set_partitions import count_set_partitions
from .tensors.decomposition import Decomposition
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
    "evaluate_P",
    "evaluate_kron_power",
    "gradient_P",
    "hafnian",
    "hafnian_gradient",
    "kron_apply",
    "permanent",
    "permanent_gradient",
    "plan_P",
    "subsets",
]
