"""What the tests share with the examples in the docstrings and the manual."""

from importlib.util import find_spec

import pytest

collect_ignore_glob = ["tests/releases/record_*.py", "tests/gpu/rehearsal/*"]
if not find_spec("distributed"):
    collect_ignore_glob += ["kronscale_gpu/engine/cluster.py", "kronscale_gpu/engine/payload.py"]
for framework in ("torch", "jax"):
    if not find_spec(framework):
        collect_ignore_glob += [f"kronscale_gpu/{framework}.py", "docs/gradients.md"]


@pytest.fixture(autouse=True)
def hide_the_card(request, monkeypatch):
    """Only the tests that ask for a GPU see one, since backend="auto" would plan for it."""
    if not request.node.get_closest_marker("gpu"):
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")  # for subprocesses
        monkeypatch.setattr("kronscale_gpu.backends.cuda.driver.has_driver", lambda: False)
