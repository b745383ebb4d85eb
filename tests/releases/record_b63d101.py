"""Wrote b63d101.tar.xz. It runs under that commit alone, whose private names it patches."""

import json
import math
import pickle
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import calls
import calls_b63d101 as release
import numpy as np
import surface

from kronscale_gpu.engine import checkpoint, session, tally

FOLDER = Path(tempfile.mkdtemp())
batches, kernels, limit = [], set(), math.inf
resume, add = checkpoint.Checkpoint.resume, tally.Tally.add


def watched(self, job, *rest):
    kernels.add(job.kernel)
    resumed = resume(self, job, *rest)
    resumed.is_saved = True
    return resumed


def counted(self, batch, sums):
    if hasattr(self, "is_saved"):
        if len(batches) >= limit:
            raise KeyboardInterrupt
        batches.append(batch)
    add(self, batch, sums)


checkpoint.Checkpoint.resume, tally.Tally.add = watched, counted
session.batch_size = lambda job, *_: -(-job.tasks // 5) if job.tasks < 2**30 else 1
for folder in ("checkpoints", "shards", "objects"):
    (FOLDER / folder).mkdir()
answers = {}
for name, call in (release.SUMS | release.UNSHARDED).items():
    batches, limit, path = [], math.inf, FOLDER / "checkpoints" / name
    answer = call(threads=1, seed=1, checkpoint=path)
    answers[name] = [str(value) for value in np.ravel(answer).tolist()]
    path.unlink()
    batches, limit = [], max(1, len(batches) - 2)
    with suppress(KeyboardInterrupt):
        call(threads=1, seed=1, checkpoint=path)
        raise AssertionError(f"{name} was not interrupted")
    limit = math.inf
    for shard in range(2 * (name in release.SUMS)):
        call(threads=1, shard=(shard, 2), checkpoint=FOLDER / "shards" / f"{name}.{shard}")
for name, call in release.ENDLESS.items():
    batches, limit = [], 3
    with suppress(KeyboardInterrupt):
        call(threads=1, seed=1, checkpoint=FOLDER / "checkpoints" / name)

for kind, objects, suffixes in (
    ("decomposition", release.decompositions(), ("json", "npz")),
    ("circuit", calls.some_circuits(), ("json",)),
    ("other", calls.other_objects(), ()),
):
    for name, value in objects.items():
        (FOLDER / "objects" / f"{kind}-{name}.pickle").write_bytes(pickle.dumps(value))
        for suffix in suffixes:
            value.save(FOLDER / "objects" / f"{kind}-{name}.{suffix}")

for name, content in {
    "answers": answers,
    "names": surface.public_names(),
    "flags": surface.command_flags(),
}.items():
    (FOLDER / f"{name}.json").write_text(json.dumps(content) + "\n")
shutil.make_archive(str(Path(__file__).with_name("b63d101")), "xztar", FOLDER)
print("The checkpoints hold the jobs", *sorted(kernels))
