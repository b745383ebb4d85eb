"""The keyword options that every computing function shares."""

import inspect
import math
import numbers
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypedDict, TypeVar

from ..errors import InputError, brief, one_of, whole_number
from ..files import FilePath

BACKENDS = ("auto", "numpy", "native", "cuda")
DEFAULT_MAX_SECONDS = 30 * 86_400.0

F = TypeVar("F", bound=Callable[..., Any])


class Options(TypedDict, total=False):
    """The keywords that every computing function shares, as a type for annotations.

    Parameters
    ----------
    ring : int, "exact" or galois field class, optional
        The arithmetic: modulo an integer from 2 to 2^63 - 1, in GF(p) or GF(2^k), or exactly on the
        binary values of floats. By default integers and Fractions are exact, and floats are floats.
    backend : {"auto", "numpy", "native", "cuda"}
        Where the sums run. "auto" takes a GPU where it should win, and else the native kernels.
    threads : int, optional
        The number of threads on the CPU. By default there is one for each core.
    devices : int or sequence of int, optional
        The GPUs to use, as CUDA numbers them. By default all are used.
    memory : int or str, optional
        The bytes allowed beyond the inputs, or text such as "4GB". By default it is 80% of what is
        free.
    max_seconds : float, optional
        Work that is estimated to take longer is refused. A search or a table is stopped at this
        time, and a sum at twice this time. By default it is 30 days.
    progress : bool or callable, optional
        Whether to show a bar, or a function that is called with the fraction done. By default a bar
        is shown on a terminal and in a notebook.
    checkpoint : str or os.PathLike, optional
        A file in which a sum is saved as it runs. The same call resumes from it.
    checkpoint_every : float, optional
        The seconds between two saves, 60 by default.
    shard : str or pair of int, optional
        "I/K" computes only part I of K, into `checkpoint`. `merge` adds the parts up.
    client : dask.distributed.Client, optional
        A cluster whose workers share a sum.
    seed : int, optional
        This makes a randomised run repeat.

    Examples
    --------
    >>> import kronscale_gpu as ks
    >>> options = ks.Options(ring=7, threads=1)
    >>> ks.permanent([[1, 2], [3, 4]], **options)
    3
    """

    ring: Any
    backend: str
    threads: int | None
    devices: int | Sequence[int] | None
    memory: int | str | None
    max_seconds: float | None
    progress: bool | Callable[[float], object] | None
    checkpoint: FilePath | None
    checkpoint_every: float | None
    shard: tuple[int, int] | str | None
    client: Any
    seed: int | None


def documents_options(function: F) -> F:
    """Add the shared options to a public function's docstring, before its examples."""
    if function.__doc__ and Options.__doc__:  # `python -OO` drops both
        options = inspect.cleandoc(Options.__doc__).split("----------\n")[1].split("Examples\n")[0]
        section = f"Other Parameters\n----------------\n{options}Examples\n"
        function.__doc__ = inspect.cleandoc(function.__doc__).replace("Examples\n", section)
    return function


@dataclass(frozen=True)
class Settings:
    """The options once they are checked. None leaves the choice to the machine."""

    ring: Any = None
    backend: str = "auto"
    threads: int | None = None
    devices: tuple[int, ...] | None = None
    memory: int | None = None
    max_seconds: float = DEFAULT_MAX_SECONDS
    progress: bool | Callable[[float], object] | None = None
    checkpoint: Path | None = None
    checkpoint_every: float = 60.0
    shard: tuple[int, int] | None = None  # its number, from 0, and how many there are
    client: Any = None
    seed: int | None = None
    machines: int = 0  # on a Dask worker, the number of workers that share the job
    atol: float = 0.0  # a keyword of the permanent and the hafnian alone
    is_repair: bool = False  # it works in double precision at least, and its answer is a Result

    @property
    def keeps_partial_sums(self) -> bool:
        """Whether sums are stored or sent, so that the jobs must not depend on this machine."""
        return self.checkpoint is not None or self.client is not None


DEFAULTS = Settings()


def check_options(options: Mapping[str, Any]) -> Settings:
    for name in options:
        if name not in _CHECKS:
            raise TypeError(f"unexpected keyword {name!r}; the options are {', '.join(_CHECKS)}")
    given = {name: _CHECKS[name](value) for name, value in options.items() if value is not None}
    if "devices" in given and given.setdefault("backend", "cuda") not in ("auto", "cuda"):
        raise InputError(f"devices= picks GPUs, but backend={given['backend']!r}; drop one of them")
    if "shard" in given and "checkpoint" not in given:
        raise InputError("a shard's result is its checkpoint file; name one with checkpoint=")
    return Settings(**given) if given else DEFAULTS


def check_with_atol(options: Mapping[str, Any], atol: Any) -> Settings:
    if (
        isinstance(atol, bool)
        or not isinstance(atol, numbers.Real)
        or not 0 <= _as_float(atol) < 1e308
    ):
        raise InputError(f"atol={brief(atol)}, but it must be a finite number, 0 or more")
    settings = check_options(options)
    return replace(settings, atol=float(atol)) if atol else settings


def parse_bytes(value: Any) -> int:
    """Convert a number, or text such as "500MB" or "1.5 GiB", to bytes."""
    if isinstance(value, str):
        pattern = r"(\d+\.?\d*(?:e\d\d?)?)\s*(?:([kmgtp])(i?))?b?"
        if not (match := re.fullmatch(pattern, value.strip().lower())):
            raise InputError(f'memory={brief(value)} is not a size; write bytes, "500MB" or "4GiB"')
        power = "kmgtp".index(match[2]) + 1 if match[2] else 0
        value = float(match[1]) * (1024 if match[3] else 1000) ** power
    return max(1, int(min(_positive(value, "memory"), 2**80)))


def _positive(value: Any, name: str) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or value <= 0
        or value != value
    ):
        raise InputError(f"{name}={brief(value)}, but it must be a positive number")
    return max(_as_float(value), math.ulp(0))


def _as_float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def _devices(value: Any) -> tuple[int, ...]:
    listed = list(value) if isinstance(value, list | tuple | range) else [value]
    if not listed:
        raise InputError("devices=[] names no GPU; list their numbers, or leave it out for all")
    return tuple(dict.fromkeys(whole_number(device, "devices") for device in listed))


def _progress(value: Any) -> Any:
    if not isinstance(value, bool) and not callable(value):
        raise InputError(f"progress={brief(value)}; pass True, False or a function of the fraction")
    return value


def _path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not Path(value).name:
        raise InputError(f"checkpoint={brief(value)}; pass the path of a file")
    return Path(value)


def _shard(value: Any) -> tuple[int, int]:
    """Parse a shard. Job arrays count from 0 or from 1, so shard K of K is shard 0."""
    if isinstance(value, str) and re.fullmatch(r"\d{1,18}/\d{1,18}", value):
        value = tuple(map(int, value.split("/")))
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise InputError(f'shard={brief(value)}; write "I/K" for shard I of K, as in "2/8"')
    count = whole_number(value[1], "the number of shards", 1, 10**6)
    return whole_number(value[0], "the shard's number", most=count) % count, count


def _client(value: Any) -> Any:
    if not all(hasattr(value, name) for name in ("submit", "scatter", "nthreads")):
        raise InputError(f"client={brief(value)}; pass a dask.distributed.Client")
    if value.asynchronous:
        raise InputError("the client is asynchronous; pass one made with asynchronous=False")
    return value


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "ring": lambda value: value,
    "backend": lambda value: one_of(value, "backend", BACKENDS),
    "threads": lambda value: whole_number(value, "threads", 1, 4096),
    "devices": _devices,
    "memory": parse_bytes,
    "max_seconds": lambda value: _positive(value, "max_seconds"),
    "progress": _progress,
    "checkpoint": _path,
    "checkpoint_every": lambda value: _positive(value, "checkpoint_every"),
    "shard": _shard,
    "client": _client,
    "seed": lambda value: whole_number(value, "seed"),
}
