"""Wrote the folder 837e21f. It runs under that commit alone, whose private names it patches."""

import json
import math
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import calls
import numpy as np

from kronscale_gpu.backends import native
from kronscale_gpu.engine import run

FOLDER = Path(__file__).with_name("837e21f")
batches, limit, run_kernel = [], math.inf, native.run_kernel


def counted(kernel, ring, fields, batch, *rest):
    if "target" not in fields and fields.get("variables") != 1:
        if len(batches) >= limit:
            raise KeyboardInterrupt
        batches.append(batch)
    run_kernel(kernel, ring, fields, batch, *rest)


native.run_kernel, run.batch_size = counted, lambda job, _, count: -(-count // 5)
run.INLINE_SECONDS = 0
for folder in ("checkpoints", "shards", "objects"):
    (FOLDER / folder).mkdir(parents=True)
answers = {}
for name, call in (calls.SUMS | calls.UNSHARDED).items():
    batches, limit = [], math.inf
    answers[name] = [str(value) for value in np.ravel(call(threads=1, seed=1)).tolist()]
    batches, limit = [], len(batches) - 2
    with suppress(KeyboardInterrupt):
        call(threads=1, seed=1, checkpoint=FOLDER / "checkpoints" / name)
        raise AssertionError(f"{name} was not interrupted")
    limit = math.inf
    for shard in range(2 * (name in calls.SUMS)):
        call(threads=1, shard=(shard, 2), checkpoint=FOLDER / "shards" / f"{name}.{shard}")
(FOLDER / "answers.json").write_text(json.dumps(answers) + "\n")

for kind, objects, suffixes in (
    ("decomposition", calls.decompositions(), ("json", "npz")),
    ("circuit", calls.some_circuits(), ("json",)),
    ("other", calls.other_objects(), ()),
):
    for name, value in objects.items():
        (FOLDER / "objects" / f"{kind}-{name}.pickle").write_bytes(pickle.dumps(value))
        for suffix in suffixes:
            value.save(FOLDER / "objects" / f"{kind}-{name}.{suffix}")

np.save(FOLDER / "phases.npy", calls.phases())
for shard, features in enumerate(("", "X86_V3 X86_V4")):  # which then divide by different rows
    line = f"permanent phases.npy --shard {shard}/2 --checkpoint shards/unlike.{shard}"
    environment = os.environ | {"NPY_DISABLE_CPU_FEATURES": features}
    command = [sys.executable, "-m", "kronscale_gpu", *line.split()]
    subprocess.run(command, check=True, cwd=FOLDER, env=environment)
