"""The real CuPy and NVRTC, which need no GPU to compile."""

import io
from types import SimpleNamespace

import pytest
from gpu import double

from kronscale_gpu.backends.cuda import compiling, source
from kronscale_gpu.cli import main

cupy = pytest.importorskip("cupy")
SAMPLE = [("float64", "sm_80"), ("binary", "sm_120")]
EVERY = [
    pytest.param(
        ring, architecture, marks=[pytest.mark.slow] * ((ring, architecture) not in SAMPLE)
    )
    for ring in source.RING_TYPES
    for architecture in ("sm_70", "sm_80", "sm_90", "sm_120")
]


class Compiled(Exception):
    pass


def as_raw_module_would(monkeypatch, ring, architecture):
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
    code, options = source.module_source(ring), (*source.OPTIONS, "--ptxas-options=-v")
    with pytest.raises(Compiled):
        cupy._core.raw._get_raw_module.__wrapped__(
            code, None, options, "nvrtc", False, False, False, None, log
        )
    return log.getvalue()


@pytest.mark.parametrize(("ring", "architecture"), EVERY)
def test_every_kernel_compiles_without_spills(ring, architecture, monkeypatch):
    if architecture not in compiling.architectures():
        pytest.skip(f"this NVRTC has no {architecture}")
    log = as_raw_module_would(monkeypatch, ring, architecture)
    kernels = compiling.read_log(log, ring)
    assert "warning #" not in log  # about the source, that is
    assert {"gather", "yates", "product", "direct_pass"} <= {kernel.kernel for kernel in kernels}
    for kernel in kernels:
        assert 0 < kernel.registers * (512 if kernel.kernel == "direct_leaf" else 256) <= 65_536
        assert kernel.spill_bytes == kernel.static_shared_bytes == 0, kernel


def test_doctor_compiles_with_no_gpu(monkeypatch, capsys):
    monkeypatch.setattr(source, "RING_TYPES", {"float32": source.RING_TYPES["float32"]})
    assert main(["doctor", "--compile", "sm_80"]) == 0
    assert {"gather", "yates", "registers", "spills"} <= set(capsys.readouterr().out.split())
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
        (double.Stream, cupy.cuda.Stream),
        (double.DeviceArray, cupy.ndarray),
        (double.RawModule, cupy.RawModule),
    ):
        assert {name for name in vars(fake) if name[0] != "_"} <= set(dir(real))
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
