"""Calls beside fork, daemon threads, Ctrl-C, small stacks and a closed standard error."""

import io
import pickle
import sys

import numpy as np
import pytest
from processes import run_alone

import kronscale_gpu as ks


def test_a_child_forked_while_a_property_is_computed_can_make_calls():
    run_alone("""
        call = lambda: ks.plan(ks.permanent, np.arange(36).reshape(6, 6)).run()
        expected, paused, go_on = call(), threading.Event(), threading.Event()

        def pause(frame, event, _):
            is_ours = event == "call" and "kronscale_gpu" in frame.f_code.co_filename
            if is_ours and frame.f_back.f_code.co_name == "__get__" and not paused.is_set():
                paused.set()
                go_on.wait(60)

        thread = threading.Thread(target=lambda: (sys.setprofile(pause), call()))
        thread.start()
        assert paused.wait(60)
        if not (child := os.fork()):
            signal.alarm(30)
            x, y = ks.circuits.Circuit.variables(2)
            os._exit(call() != expected or (x * y).evaluate([2, 3]) != 6)
        assert os.waitpid(child, 0)[1] == 0
        go_on.set()
    """)


@pytest.mark.parametrize(
    "call",
    [
        "ks.permanent_gradient(np.ones((12, 12)))",
        "ks.evaluate_P(6, *np.ones((3, 18564)))",
        "ks.find_3d_matching([(i, j, (i + j) % 10) for i in range(10) for j in range(10)], 10)",
    ],
    ids=["small call", "job", "race"],
)
def test_a_program_ends_while_its_daemon_threads_are_in_calls(call):
    run_alone(f"""
        has_begun = threading.Event()

        class SlowToEnd:
            def __del__(self, sleep=time.sleep):
                sleep(0.5)

        def work():
            while True:
                {call}
                has_begun.set()

        sys.slow = SlowToEnd()
        for _ in range(4):
            threading.Thread(target=work, daemon=True).start()
        assert has_begun.wait(60)
    """)


@pytest.mark.parametrize(
    "call",
    ["ks.hamiltonian_cycle(graph, threads=2)", "ks.permanent(np.ones((31, 31)), threads=2)"],
    ids=["race", "job"],
)
def test_no_thread_outlives_ctrl_c_wherever_it_lands(call):
    run_alone(f"""
        import gc, networkx
        graph, tried = networkx.random_regular_graph(3, 40, seed=1), set()
        {call}

        def interrupt(frame, event, _):
            code = frame.f_code
            is_ours = "kronscale_gpu" in code.co_filename and not code.co_flags & 0x20
            if is_ours and code not in tried and len(ours()):
                tried.add(code)
                raise KeyboardInterrupt

        ours = lambda: [thread for thread in threading.enumerate() if thread.name == "kronscale"]
        while True:
            sys.settrace(interrupt)
            try:
                {call}
                break
            except KeyboardInterrupt:
                pass
            finally:
                sys.settrace(None)
            if ours():
                gc.collect()
            for thread in ours():
                thread.join(30)
                assert thread.daemon and not thread.is_alive()
        assert tried
    """)


def test_small_stacks():
    run_alone("""
        def calls():
            x, A = np.ones(math.comb(18, 6)), np.ones((12, 12))
            assert ks.evaluate_P(6, x, x, x, threads=2) == 18564 * 924
            assert ks.gradient_P(6, x, x, x)[0][0] == 924
            assert ks.permanent_gradient(A)[0, 0] == pytest.approx(math.factorial(11))
            assert ks.hafnian_table(A[:2, :2] + 0j, 3)[2, 2] == pytest.approx(3)
            assert len(ks.find_path([(i, i + 1) for i in range(50)])) == 51
            passed.append(True)

        passed = []
        calls()
        threading.stack_size(1 << 16)
        calls()
        thread = threading.Thread(target=calls)
        thread.start(), thread.join()
        assert len(passed) == 3
    """)


@pytest.mark.parametrize("progress", [None, True])
@pytest.mark.parametrize("is_none", [False, True])
def test_without_standard_error(is_none, progress, monkeypatch):
    (closed := io.StringIO()).close()
    monkeypatch.setattr(sys, "stderr", None if is_none else closed)
    monkeypatch.setattr("kronscale_gpu.engine.progress.DELAY_SECONDS", 0)
    assert ks.permanent([[1, 2], [3, 4]], progress=progress) == 10


def test_progress_never_goes_back_when_a_repair_adds_work():
    fourier, seen = np.exp(2j * np.pi * np.outer(range(10), range(10)) / 10), []
    ks.permanent(fourier * 3.0 ** np.arange(10), progress=seen.append)
    assert len(seen) > 2 and seen == sorted(seen)


def test_a_plan_says_what_to_send_instead():
    with pytest.raises(TypeError, match="the function and its arguments"):
        pickle.dumps(ks.plan(ks.permanent, [[1]]))


def test_the_small_hafnian_notices_a_wrong_instruction_set(monkeypatch):
    monkeypatch.setenv("KRONSCALE_ISA", "mmx")
    with pytest.raises(ks.BackendError, match="mmx"):
        ks.hafnian(np.ones((4, 4)))
