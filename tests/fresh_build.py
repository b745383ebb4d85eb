"""No test may run on kernels older than their source."""

import fcntl
import hashlib
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = ("CMakeLists.txt", "kernels/kernels.def", "kernels/*/*.cpp", "kernels/*/*.h")


def changed_sources(digests, root=ROOT):
    """Since the build that listed these digests, as `sha256sum` does."""
    built = dict(line.split()[::-1] for line in digests.splitlines())
    now = {
        path.relative_to(root).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for pattern in SOURCES
        for path in root.glob(pattern)
    }
    return sorted(name for name in built | now if built.get(name) != now.get(name))


def require_fresh_build():
    """Rebuilds in the kept folder `build` if there is one. The extension is not loaded yet."""
    spec = importlib.util.find_spec("kronscale_gpu._native")
    if spec is None:
        return
    digests, build = Path(spec.origin).with_name("_native.sha256"), ROOT / "build"

    def changed():
        return changed_sources(digests.read_text() if digests.exists() else "")

    if changed() and (build / "CMakeCache.txt").exists():
        with (build / "CMakeCache.txt").open() as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            for command in (
                ["--build", build],
                ["--install", build, "--prefix", digests.parents[1]],
            ):
                done = subprocess.run(["cmake", *command], capture_output=True, text=True)
                if done.returncode:
                    raise pytest.UsageError(
                        f"the kernels did not build:\n{done.stdout}{done.stderr}"
                    )
    if names := changed():
        raise pytest.UsageError(
            f"the native backend was built before {names[0]} changed; install it again, or keep "
            "a build folder as docs/extending.md shows"
        )


if __name__ == "__main__":  # .ci/gpu asks whether the package in this folder is fresh.
    stale = changed_sources(Path(sys.argv[1], "kronscale_gpu", "_native.sha256").read_text())
    sys.exit(f"the wheel was built before {stale[0]} changed" if stale else 0)
