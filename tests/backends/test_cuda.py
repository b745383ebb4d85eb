"""The CUDA backend and its scheduler, on emulated cards. Other files test its values."""

import math
import os
import subprocess
import sys

import numpy as np
import oracles
import pytest
from gpu import emulator
from gpu.double import H100

import kronscale_gpu as ks
from kronscale_gpu.backends.cuda import backend, driver, program, source, staging
from kronscale_gpu.backends.cuda import card as cards
from kronscale_gpu.backends.cuda.hardware import Hardware
from kronscale_gpu.cli import main
from kronscale_gpu.cli.compiling import main_job

PRATT, PRIME = ks.Decomposition.pratt(2), 2**31 - 1


@pytest.fixture
def sides(gpus, random):
    for own in gpus.cards:
        own.attributes["ClockRate"] = 500
    return random.integers(PRIME, size=(3, oracles.side(5)))


def streamed(sides, **options):
    """Some two dozen batches."""
    return ks.evaluate_P(
        5, *sides, PRATT, ring=PRIME, **{"backend": "cuda", "layout": ks.Layout(6)} | options
    )


def forget_self_tests(gpus):
    for number in range(3):
        for route in (None, PRATT):
            ks.evaluate_P(1, *np.ones((3, 3), int), route, ring=PRIME, devices=number)
    for own in gpus.cards:
        own.launches.clear(), own.threads_used.clear(), own.streams_used.clear()
        own.uploads.clear()
        own.peak = 0


def test_batches_go_to_every_card_which_gets_its_inputs_once(gpus, sides):
    forget_self_tests(gpus)
    assert streamed(sides) == ks.evaluate_P(5, *sides, ring=PRIME)
    for own in gpus.cards:
        assert own.launches["tree_gather"] and own.launches["tree_products"]
        assert (len(own.threads_used), len(own.streams_used)) == (1, 2)
        assert own.uploads.count(4 * oracles.side(5)) == 3
        assert own.used == 0


def test_floats_do_not_depend_on_which_card_is_faster(gpus, random):
    sides = random.normal(size=(3, oracles.side(4)))
    values = set()
    for gpus.order in (emulator.FORWARD, emulator.REVERSE, 7):
        values.add(ks.evaluate_P(4, *sides, PRATT, backend="cuda"))
    assert len(values) == 1


def test_devices_picks_cards(gpus, sides):
    ks.evaluate_P(5, *sides, ring=PRIME, devices=[2])
    assert [bool(own.launches) for own in gpus.cards] == [False, False, True]
    with pytest.raises(ks.BackendError, match="GPU 3, but they go from 0 to 2"):
        ks.evaluate_P(5, *sides, devices=3)


@pytest.mark.parametrize("workspace", [1 << 13, 1 << 16, 1 << 19])
@pytest.mark.sampled(3)
def test_every_program_works_in_small_pieces(workspace, card, monkeypatch, random):
    monkeypatch.setattr(
        backend,
        "program_for",
        lambda job, on: program.program_for(job, on._replace(workspace=workspace)),
    )
    monkeypatch.setattr(cards, "MOST_BLOCKS", 3)  # so that kernels stride over their grids
    batch, factors = random.integers(99, size=(3, 3, 14, 14)), random.integers(9, size=(4, 3, 9, 3))
    rows = random.integers(99, size=(3, 2, oracles.side(6)))
    for compute in (
        lambda **on: ks.evaluate_P(6, *rows, **on),
        lambda **on: ks.evaluate_P(3, *rows[..., :84], ks.Decomposition.pratt(3), **on),
        lambda **on: ks.evaluate_P(5, *rows[..., :3003], PRATT, layout=ks.Layout(1), **on),
        lambda **on: ks.evaluate_P(3, *rows[..., :84], PRATT, layout=ks.Layout(1, 2), **on),
        lambda **on: ks.evaluate_kron_power(*factors[0].swapaxes(1, 2), 5, *rows[..., :243], **on),
        lambda **on: ks.kron_apply(factors[:, 0], rows[..., :81], **on),
        lambda **on: ks.permanent(batch[0], **on),
        lambda **on: ks.permanent(batch[0, 0, :2, :3], rows=[2, 3], cols=[90, 80, 70], **on),
        lambda **on: ks.hafnian(batch[1] + batch[1].swapaxes(1, 2), True, **on),
        lambda **on: ks.count_set_partitions(
            [[i, j] for i in range(10) for j in range(i)], 10, **on
        ),
    ):
        assert np.array_equal(compute(ring=PRIME, backend="cuda"), compute(ring=PRIME))


def test_many_partial_sums_are_reduced_in_two_steps(card):
    assert ks.hafnian(np.ones((30, 30)), devices=0) == pytest.approx(math.prod(range(1, 30, 2)))


def test_out_of_memory_halves_the_work(gpus, sides):
    gpus.make_fast()
    forget_self_tests(gpus)
    gpus.cards[0].largest_block = 48_000
    assert streamed(sides, devices=0) == ks.evaluate_P(5, *sides, ring=PRIME)
    assert gpus.cards[0].refusals


def test_a_card_that_stays_full_hands_its_work_on(gpus, sides):
    forget_self_tests(gpus)
    gpus.cards[0].largest_block = 512
    with pytest.warns(
        RuntimeWarning, match="GPU 0 ran out of memory; its work goes to GPU 1, GPU 2"
    ):
        assert streamed(sides) == ks.evaluate_P(5, *sides, ring=PRIME)


@pytest.mark.parametrize(("is_sticky", "heir"), [(False, "GPU 0, GPU 2"), (True, "the CPU")])
def test_a_fault_loses_no_batch(is_sticky, heir, gpus, sides):
    forget_self_tests(gpus)
    gpus.loss_is_sticky, gpus.cards[1].launches_until_loss = is_sticky, 9
    with pytest.warns(RuntimeWarning, match=f"failed.*goes to {heir}"):
        assert streamed(sides) == ks.evaluate_P(5, *sides, ring=PRIME)


def test_a_card_that_fails_its_self_test_is_never_used(gpus, sides):
    gpus.cards[1].miscomputes = True
    with pytest.warns(RuntimeWarning, match="GPU 1 failed its self-test"):
        assert streamed(sides) == ks.evaluate_P(5, *sides, ring=PRIME)
    assert not gpus.cards[1].launches["tree_gather"]
    with pytest.raises(ks.BackendError, match="wrong result"):
        streamed(sides, devices=[0, 1])


@pytest.mark.parametrize("nvml_fails", [False, True])
def test_free_memory_is_the_lesser_of_two_accounts(nvml_fails, gpus):
    gpus.nvml_fails, gpus.cards[2].hidden_bytes = nvml_fails, 1000
    free = [cards.Card(number).free_bytes() for number in range(3)]
    assert free == [4 << 30, 256 << 20, (1 << 30) - 1000 * (not nvml_fails)]


def test_inputs_too_large_for_a_card(gpus, random, path):
    sides = random.random((3, oracles.side(6)))
    forget_self_tests(gpus)
    gpus.cards[0].capacity = 400_000
    with pytest.raises(ks.BudgetError, match="GPU 0 has 400 kB free, but the inputs take 446 kB"):
        ks.evaluate_P(6, *sides, devices=0, checkpoint=path, shard="1/2")  # It must not slice.
    with pytest.warns(RuntimeWarning, match="not every card"):
        assert ks.evaluate_P(6, *sides, backend="cuda") == pytest.approx(ks.evaluate_P(6, *sides))
    x, factors = random.random((1000, 64)), random.random((2, 8, 8))  # streamed in slices
    assert np.allclose(ks.kron_apply(factors, x, devices=0), x @ np.kron(*factors).T)


def test_device_arrays_are_used_in_place(gpus, random):
    cupy, hosts = sys.modules["cupy"], random.random((3, oracles.side(5)))
    forget_self_tests(gpus)
    with cupy.cuda.Device(2):
        sides = [cupy.asarray(host) for host in hosts]  # still queued, on the null stream
        x = cupy.asarray(hosts[:, :36])
    gpus.cards[2].uploads.clear()
    assert ks.evaluate_P(5, *sides, devices=2) == pytest.approx(ks.evaluate_P(5, *hosts))
    assert hosts[0].nbytes not in gpus.cards[2].uploads
    assert ks.evaluate_P(5, *sides, PRATT) == pytest.approx(ks.evaluate_P(5, *hosts))
    factors = random.random((2, 5, 6))
    product = ks.kron_apply(factors, x)
    assert product.device.id == 2
    assert np.allclose(product.get(), hosts[:, :36] @ np.kron(*factors).T)
    large = random.random((96, hosts.shape[1]))  # which BLAS takes on the CPU
    assert np.allclose(ks.kron_apply([large], sides[0], backend="native"), large @ hosts[0])


def test_auto_takes_a_gpu_only_where_it_wins(gpus, monkeypatch, sides):
    ks.evaluate_P(5, *sides, ring=PRIME)
    assert not any(own.launches for own in gpus.cards)
    long = ks.permanent, np.ones((36, 36))
    assert ks.plan(*long).backend == "native"  # the cards are slower
    backend.registry.cards.clear()
    gpus.make_fast()
    assert ks.plan(*long).backend == "cuda" and "GPU memory" in str(ks.plan(*long))
    monkeypatch.setattr(backend, "COMPILE_SECONDS", 1e4)
    assert ks.plan(*long).backend == "native"


@pytest.mark.parametrize(
    ("status", "message"), [(35, "too old"), (100, "no CUDA device"), (999, "did not start")]
)
def test_a_named_backend_says_why_it_cannot_run(status, message, gpus):
    gpus.status = status
    with pytest.raises(ks.BackendError, match=message):
        ks.permanent([[1]], backend="cuda")


def test_without_a_driver_or_without_cupy(monkeypatch):
    monkeypatch.setattr(driver, "has_driver", lambda: False)
    with pytest.raises(ks.BackendError, match="no NVIDIA driver"):
        ks.permanent([[1]], backend="cuda")
    monkeypatch.setattr(driver, "has_driver", lambda: True)
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(ks.BackendError, match=r"CuPy is not installed.*cuda12"):
        ks.permanent([[1]], backend="cuda")


def test_importing_and_computing_load_nothing_heavy():
    code = (
        "import sys, numpy, kronscale_gpu as ks; ks.permanent(numpy.ones((20, 20)));"
        "assert not {'cupy', 'scipy', 'networkx', 'tqdm', 'distributed'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_doctor_tests_each_card(gpus, capsys):
    gpus.cards[1].miscomputes = True
    assert main(["doctor", "--devices", "0,1"]) == 3
    report = dict(line.split("  ", 1) for line in capsys.readouterr().out.splitlines())
    assert report["cuda"].endswith("driver for CUDA 12.9, CuPy 14.0.0, NVRTC 12.6")
    assert {"yates_unrolled", "permanent_unrolled", "hafnian_subtree"} <= {*gpus.cards[0].launches}
    assert report["GPU 0"].endswith("self-test passed")
    assert "failed its self-test" in report["GPU 1"]


@pytest.mark.parametrize("flags", ["--devices 0", "--backend cuda"])
def test_doctor_fails_if_a_gpu_is_asked_for_and_missing(flags, capsys):
    assert main(["doctor", *flags.split()]) == 3
    out, err = capsys.readouterr()
    assert "no NVIDIA driver" in out and "cannot be used" in err


def test_an_nvrtc_that_is_too_old_for_the_card_is_named(gpus):
    gpus.cards[0].compute_capability, gpus.cards[0].miscomputes = "120", True
    with pytest.raises(ks.BackendError, match=r"sm_50 to sm_90, but the card is sm_120.*12\.8"):
        ks.permanent([[1.0]], devices=0)


def test_a_cache_that_cannot_be_written_is_kept_in_memory(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "environ", {"CUPY_CACHE_DIR": str(tmp_path)})
    monkeypatch.setattr(driver.importlib, "import_module", lambda name: dict(os.environ))
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    assert "CUPY_CACHE_IN_MEMORY" not in driver.load_cupy()
    monkeypatch.setattr(os, "access", lambda *_: False)  # The tests may run as root.
    assert driver.load_cupy()["CUPY_CACHE_IN_MEMORY"] == "1"


@pytest.mark.parametrize(("ratio", "bits"), [(2, 50), (64, 31)])
def test_exact_permanents_take_the_primes_that_suit_the_card(ratio, bits, gpus, path, random):
    def prime_bits(order, **options):
        plan = ks.plan(ks.permanent, np.ones((order, order), int), **options)
        (job, *_) = (cost.step.job for cost in plan.cost.walk() if hasattr(cost.step, "job"))
        return job.ring.modulus.bit_length()

    for hardware in gpus.cards:
        hardware.attributes = H100 | {"SingleToDoublePrecisionPerfRatio": ratio}
    assert prime_bits(40, devices=0) == prime_bits(40) == bits
    assert prime_bits(40, devices=0, checkpoint=path) == prime_bits(40, backend="native") == 50
    matrix = random.integers(9, size=(13, 13))
    assert ks.permanent(matrix, devices=0) == ks.permanent(matrix, backend="numpy")


def test_a_card_with_a_display_gets_short_launches(gpus):
    job = main_job(ks.permanent, np.ones((32, 44), complex), method="sieve")

    def launch_seconds(**attributes):
        weak = H100 | {"SingleToDoublePrecisionPerfRatio": 64} | attributes
        chosen = program.program_for(job, Hardware.shared_by([Hardware.of(weak, "89")], 2**30))
        return chosen.batch_tasks * job.task_operations / chosen.rate

    assert launch_seconds(KernelExecTimeout=1) <= 0.5 < launch_seconds(KernelExecTimeout=0)


def test_integers_have_64_lanes_on_every_card():
    hopper = Hardware.of(H100, "90")
    assert hopper.integer == hopper.fp64 == hopper.fp32 / 2 == 132 * 64 * 1.98e9


class TestTheChecksBite:
    """Each planted fault must stop a card from passing its self-test."""

    def refused(self):
        with np.errstate(all="ignore"), pytest.raises(ks.BackendError) as refusal:
            ks.permanent([[1.0]], devices=0)
        return refusal.value

    def test_a_removed_barrier(self, gpus, monkeypatch):
        barrier, text = "= values[j];\n  }\n  __syncthreads();", source.text
        monkeypatch.setattr(
            source, "text", lambda own: text(own).replace(barrier, "= values[j];\n}")
        )
        assert "wrong result" in str(self.refused())

    def test_a_wrong_argument_type(self, gpus, monkeypatch):
        monkeypatch.setitem(cards.SCALAR_TYPES, "i64", np.int32)
        assert "must be i8" in str(self.refused())

    def test_a_missing_synchronise(self, gpus, monkeypatch):
        send = staging.Staging.send

        def hasty_send(self, host, array, threads):
            if host.dtype != float:  # junk in place of indices would crash the emulator
                return send(self, host, array, threads)
            with sys.modules["cupy"].cuda.Stream(non_blocking=True):
                array.set(host)

        monkeypatch.setattr(staging.Staging, "send", hasty_send)
        assert "wrong result" in str(self.refused())

    def test_a_later_module_is_tested_at_its_first_use(self, gpus):
        assert ks.evaluate_P(1, *np.ones((3, 3)), devices=0) == 6
        gpus.cards[0].miscomputes = True
        with pytest.raises(ks.BackendError, match="hafnian kernel gave a wrong result"):
            ks.hafnian(np.ones((6, 6)), method="sieve", devices=0)
