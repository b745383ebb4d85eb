"""Sums to interrupt, cut up and share out."""

import subprocess
import time

import numpy as np
import oracles

import kronscale_gpu as ks
from kronscale_gpu.engine import checkpoint_file

RANDOM = np.random.default_rng(0)


MATRIX = RANDOM.integers(-(10**9), 10**9, (18, 18))


SIDES = RANDOM.random((3, oracles.side(6)))


SUMS = {
    "exact permanent": lambda **o: ks.permanent(MATRIX, **o),
    "grouped permanent": lambda **o: ks.permanent(MATRIX % 1000, **o),
    "batch": lambda **o: ks.permanent(np.stack([MATRIX, MATRIX.T, abs(MATRIX)]) * 1e-9j, **o),
    "hafnian": lambda **o: ks.hafnian(
        SIDES[0, :576].reshape(24, 24) + SIDES[0, :576].reshape(24, 24).T, **o
    ),
    "direct": lambda **o: ks.evaluate_P(6, *SIDES, **o),
    "scaled": lambda **o: ks.evaluate_P(6, *SIDES, ks.Decomposition.pratt(3), **o),
    "groups": lambda **o: ks.evaluate_P(
        4, *SIDES[:, :495], ks.Decomposition.pratt(2), layout=ks.Layout(2, 3), **o
    ),
    "pipeline": lambda **o: ks.hafnian(np.ones((12, 12)) / 3, method="tensor", **o),
    "partitions": lambda **o: ks.count_set_partitions(
        [[i, j] for i in range(14) for j in range(i)], 14, method="sieve", ring=2**40, **o
    ),
    "no job": lambda **o: ks.permanent(np.ones((0, 0), int), **o),
}


def same(found, expected):
    return found == expected if type(expected) is int else np.allclose(found, expected, 1e-11, 0)


def tasks_done(path):
    return (
        sum(position for position, _ in checkpoint_file.read(path).jobs.values())
        if path.exists()
        else 0
    )


def once_further(line, path):
    before, process = (
        tasks_done(path),
        subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True),
    )
    while tasks_done(path) == before and process.poll() is None:
        time.sleep(0.002)
    return process
