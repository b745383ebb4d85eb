import math
import os
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

from kronscale_gpu.rings import reproducible


def test_they_agree_with_numpy(random):
    logs = random.uniform(-1020, 1020, 1000)
    values = np.exp2(logs)
    turned = values * np.exp(2j * np.pi * random.random(1000))
    assert reproducible.exp2(logs) == pytest.approx(values, rel=1e-12, abs=0)
    assert reproducible.log2(values) == pytest.approx(logs, rel=0, abs=1e-12)
    assert reproducible.magnitudes(turned) == pytest.approx(values, rel=1e-15, abs=0)
    assert reproducible.log2_magnitudes(turned) == pytest.approx(logs, rel=0, abs=1e-12)
    assert reproducible.log2_add(logs, logs + 1) == pytest.approx(logs + math.log2(3))


def test_the_edges():
    assert reproducible.log2(np.array([0, 5e-324, 1, 8, np.inf])).tolist() == [
        -np.inf,
        -1074,
        0,
        3,
        np.inf,
    ]
    assert reproducible.exp2(np.array([-np.inf, 3, np.inf])).tolist() == [0, 8, np.inf]
    assert reproducible.log2(-(3**5000)) == pytest.approx(5000 * math.log2(3), rel=1e-15)
    assert (reproducible.log2(Fraction(1, 8)), reproducible.log2(0)) == (-3, -math.inf)
    assert reproducible.log2_add(-np.inf, -np.inf) == -np.inf
    assert reproducible.log2_magnitudes(np.array([1.7e308 + 1.7e308j]))[0] > 1024


BITS = """
import hashlib, numpy as np
from kronscale_gpu.rings import reproducible as r
a, b = np.random.default_rng(0).random((2, 10000))
values = r.log2(a), r.exp2(50 * b), r.magnitudes(a + 1j * b), r.log2_add(a, b), r.add_up(a)
print(hashlib.sha256(b"".join(value.tobytes() for value in values)).hexdigest())
"""


def test_the_bits_do_not_depend_on_the_instruction_set():
    environments = (os.environ | {"NPY_DISABLE_CPU_FEATURES": off} for off in ("", "X86_V3 X86_V4"))
    assert (
        len({subprocess.check_output([sys.executable, "-c", BITS], env=e) for e in environments})
        == 1
    )
