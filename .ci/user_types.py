"""What a user's type checker sees of the installed package. It is checked, and never run."""

from typing import Any, assert_type

import numpy as np

import kronscale_gpu as ks

x, matrix = np.ones(15), np.ones((3, 3))
assert_type(ks.find_path([(0, 1)]), list[Any] | None)
assert_type(ks.plan(ks.find_3d_matching, [(0, 0, 0)], 1).run(), list[int] | None)
assert_type(ks.gradient_P(2, x, x, x), tuple[np.ndarray, np.ndarray, np.ndarray])
assert_type(ks.permanent_gradient(matrix), np.ndarray)
assert_type(ks.hafnian_table(matrix, [2, 2, 2]), np.ndarray)
assert_type(ks.search_decomposition(1, 4), ks.Decomposition | None)
assert_type(ks.Decomposition.pratt(2).verify(), bool)

# A value's type follows its ring, so it may be used as any number.
value: float = ks.permanent(matrix) + ks.evaluate_P(2, x, x, x)
ks.permanent(matrix, thread=2)  # type: ignore[call-arg]
ks.find_paths([(0, 1)])  # type: ignore[attr-defined]
