"""The route that a decomposition and a layout select."""

from typing import Any

from ...errors import InputError
from ...jobs.colex import Sizes
from .direct import DirectRoute
from .layout import elements_below
from .route import Route
from .scaled import ScaledRoute
from .sliced.route import MOST_NAIVE, SlicedRoute


def route_for(n: Sizes, decomposition: Any, layout: Any = None) -> Route:
    if decomposition is None:
        if layout is not None:
            raise InputError("layout= belongs to the scaled route; pass a decomposition too")
        return DirectRoute(n)
    route = ScaledRoute(n, decomposition, layout)
    if layout is not None and layout.depth == 0:
        return DirectRoute(n)
    return SlicedRoute(route) if elements_below(layout, n) > MOST_NAIVE else route
