import math

import numpy as np
import pytest

from kronscale_gpu.engine import Request
from kronscale_gpu.tensors.norms import real_parts, sizes_of


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64"])
@pytest.mark.parametrize("threads", [1, 3])
def test_sizes_of_rows_at_any_scale(dtype, threads, cpu_backend, random, monkeypatch):
    monkeypatch.setattr("kronscale_gpu.tensors.norms._THREAD_BYTES", 1)
    request = Request("sizes", {"backend": cpu_backend, "threads": threads})
    reach = float(np.finfo(dtype).max) ** 0.8
    for scale in (1, 0, reach, 1 / reach):
        shapes = (1, 1), (2, 37), (50, 3), (2, 9001)
        matrices = [random.normal(size=shape).astype(dtype) for shape in shapes]
        for matrix in matrices:
            matrix[-1] *= scale
        for matrix, sizes in zip(matrices, sizes_of(request, matrices), strict=True):
            rows = abs(real_parts(matrix)).tolist()
            assert sizes.largest.tolist() == list(map(max, rows))
            assert sizes.norms == pytest.approx([math.hypot(*row) for row in rows], 1e-5, 0)
