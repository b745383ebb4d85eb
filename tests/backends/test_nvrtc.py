"""The real CuPy and NVRTC, which need no GPU to compile."""

import io
import re
from types import SimpleNamespace

import numpy as np
import pytest
from gpu import double

import kronscale_gpu as ks
from kronscale_gpu.backends.cuda import compiling, source
from kronscale_gpu.backends.cuda.hardware import A100
from kronscale_gpu.backends.cuda.program import program_for
from kronscale_gpu.backends.cuda.registry import MOST_SPILLED_BYTES, allowed_spill
from kronscale_gpu.cli import compiling as command
from kronscale_gpu.cli import main

pytest.importorskip("cupy_backends")  # The double has none, when it is in CuPy's place.
cupy = pytest.importorskip("cupy")
ARCHITECTURES = "sm_70", "sm_75", "sm_80", "sm_89", "sm_90", "sm_120"
SAMPLE = [("float64", "sm_80", "tree/cuda.cuh"), ("binary", "sm_120", "levelled/cuda.cuh")]
EVERY = [
    pytest.param(
        module,
        architecture,
        id=f"{module.header}-{module.ring}-{architecture}",
        marks=[pytest.mark.slow] * ((module.ring, architecture, module.header) not in SAMPLE),
    )
    for module in dict.fromkeys([*command.sample_modules(), *command.reference_modules().values()])
    for architecture in ARCHITECTURES
]


class Compiled(Exception):
    pass


def as_raw_module_would(monkeypatch, compiled, architecture):
    """ptxas's log, through CuPy's own path up to where it would load the binary."""
    compiler, log = cupy.cuda.compiler, io.StringIO()

    def load(binary):
        raise Compiled

    module = SimpleNamespace(load=load, _set_mapping=lambda mapping: None)
    monkeypatch.setenv("CUPY_CACHE_IN_MEMORY", "1")
    monkeypatch.setattr(compiler, "_get_arch", lambda: architecture.removeprefix("sm_"))
    monkeypatch.setattr(
        compiler,
        "_get_arch_for_options_for_nvrtc",
        compiler._get_arch_for_options_for_nvrtc.__wrapped__,
    )
    monkeypatch.setattr(compiler, "function", SimpleNamespace(Module=lambda: module))
    code, options = source.text(compiled), (*source.OPTIONS, "--ptxas-options=-v")
    with pytest.raises(Compiled):
        cupy._core.raw._get_raw_module.__wrapped__(
            code, None, options, "nvrtc", False, False, False, None, log
        )
    return log.getvalue()


@pytest.mark.parametrize(("module", "architecture"), EVERY)
@pytest.mark.sampled(5)
def test_every_kernel_compiles_within_its_registers(module, architecture, monkeypatch):
    if architecture not in compiling.architectures():
        pytest.skip(f"this NVRTC has no {architecture}")
    log = as_raw_module_would(monkeypatch, module, architecture)
    kernels = compiling.read_log(log, module.ring)
    assert "warning #" not in log  # about the source, that is
    assert {kernel.kernel for kernel in kernels} == set(source.kernel_parameters(module))
    for kernel in kernels:
        threads = int(re.search(rf"KS_KERNEL\((\d+)\)\s+{kernel.kernel}\(", source.text(module))[1])
        assert 0 < kernel.registers * threads <= 65_536
        allowed = allowed_spill(module) * (2 if architecture == "sm_70" else 1)  # Volta needs more.
        assert kernel.stack_bytes <= allowed and not kernel.static_shared_bytes, kernel
        if kernel.kernel.endswith(("unrolled", "subtree")) and module.ring != "binary":
            assert not kernel.stack_bytes, kernel


def largest_unrolled(function, dtype, **options):
    for order in range(64, 20, -2 if function is ks.hafnian else -1):
        job = command.main_job(function, np.ones((order, order), dtype), method="sieve", **options)
        if (program := program_for(job, A100)).is_unrolled:
            return program.module


@pytest.mark.slow
@pytest.mark.parametrize("architecture", ARCHITECTURES[1:])
@pytest.mark.parametrize(
    "largest",
    [
        lambda: program_for(command.main_job(ks.permanent, np.ones((42, 42))), A100).module,
        lambda: largest_unrolled(ks.permanent, float),
        lambda: largest_unrolled(ks.permanent, complex),
        lambda: largest_unrolled(ks.permanent, int),
        lambda: largest_unrolled(ks.permanent, int, ring=2**31 - 1),
        lambda: largest_unrolled(ks.permanent, int, ring=2**62),
        lambda: largest_unrolled(ks.hafnian, float),
        lambda: largest_unrolled(ks.hafnian, complex),
    ],
    ids=["three blocks", "real", "complex", "exact", "odd", "even", "hafnian", "complex hafnian"],
)
def test_the_largest_unrolled_modules_are_not_discarded(largest, architecture):
    _, kernels = compiling.compile_module(largest(), architecture)
    assert max(kernel.stack_bytes for kernel in kernels) <= MOST_SPILLED_BYTES


@pytest.mark.slow
def test_doctor_compiles_with_no_gpu(capsys, tmp_path):
    assert main(["doctor", "--compile", "sm_80", "--output", str(tmp_path / "new")]) == 0
    assert {"tree_gather", "yates_unrolled", "registers"} <= set(capsys.readouterr().out.split())
    cubins = {path.name: path.read_bytes()[:4] for path in (tmp_path / "new").iterdir()}
    assert cubins == {
        f"{name}.cubin": b"\x7fELF" for name in ("scaled", "kron", "permanent", "hafnian")
    }
    assert main(["doctor", "--output", str(tmp_path)]) == 2
    assert main(["doctor", "--compile", "sm_1"]) == 2


def test_the_double_offers_only_what_cupy_and_nvml_have():
    def compare(fake, real):
        for name, member in vars(fake).items():
            assert hasattr(real, name), name
            if isinstance(member, SimpleNamespace):
                compare(member, getattr(real, name))

    machine = double.Machine()
    compare(machine.as_cupy(), cupy)
    compare(machine.as_nvml(), pytest.importorskip("pynvml"))
    for fake, real in (
        (double.Device, cupy.cuda.Device),
        (double.Event, cupy.cuda.Event),
        (double.Stream, cupy.cuda.Stream),
        (double.DeviceArray, cupy.ndarray),
        (double.RawModule, cupy.RawModule),
    ):
        assert {name for name in vars(fake) if name[0] != "_"} <= set(dir(real))
    compare(machine.pool(), cupy.cuda.MemoryPool)
    assert hasattr(cupy.RawKernel, "local_size_bytes")
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
