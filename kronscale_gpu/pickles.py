"""The module names under which release 837e21f pickled what has moved since."""

import sys
from types import ModuleType

from .tensors.connectivity.fingerprints import Fingerprint
from .tensors.decompositions.decomposition import Decomposition
from .tensors.decompositions.restriction import Restricted, Terms
from .tensors.tripartition.layout import Layout
from .tensors.tripartition.route_costs import RouteCost

_MOVED: dict[str, dict[str, type]] = {
    "decomposition": {"Decomposition": Decomposition},
    "fingerprints": {"Fingerprint": Fingerprint},
    "layout": {"Layout": Layout},
    "plan": {"Plan": RouteCost},
    "restriction": {"Restricted": Restricted, "Terms": Terms},
}


def register_old_modules() -> None:
    for name, classes in _MOVED.items():
        module = ModuleType(f"{__package__}.tensors.{name}")
        vars(module).update(classes)
        sys.modules[module.__name__] = module
