"""Searching for decompositions, shortening them and verifying them."""

import time
from functools import partial

from harness import Suite

import kronscale_gpu as ks
from kronscale_gpu.tensors.decompositions.search.public import plan_search


def rank_searches(suite: Suite) -> None:
    for ring, (d, rank), limit in (
        (None, suite.size((2, 29), (1, 4)), 20),
        (2, suite.size((2, 43), (1, 5)), 60),
    ):
        times, job = [], f"rank {rank} of P_{d}" + " modulo 2" * bool(ring)
        for seed in range(suite.size(10, 1)):
            began = time.perf_counter()
            if ks.search_decomposition(d, rank, ring=ring, seed=seed, max_seconds=limit):
                times.append(time.perf_counter() - began)
        suite.record(job, found=len(times), mean=sum(times) / len(times), slowest=max(times))
        options = {"ring": ring, "seed": 0, "max_seconds": suite.size(10, 0.3)}
        (_, facts), *_, seconds = plan_search(d, rank - 1, None, options).execute()
        rates = {
            f"{name}_a_second": facts[name] / seconds for name in facts.keys() & {"starts", "flips"}
        }
        suite.record(f"{job}, less one", **rates)


def verification(suite: Suite) -> None:
    import galois

    pratt = ks.Decomposition.pratt(suite.size(3, 2))
    given = ks.Decomposition(pratt.U, pratt.V, pratt.W, scale=pratt.scale)
    seconds, reduced, _ = suite.time(given.reduced)
    suite.record(f"reducing rank {given.rank} to {reduced.rank}", seconds=seconds)
    rings = {"the rationals": None, "modulo 2^31 - 1": 2**31 - 1, "modulo 2^61 - 1": 2**61 - 1}
    for d in suite.size((3, 4), (2,)):
        cases = [(ks.Decomposition.trimmed_pratt(d), *ring) for ring in rings.items()]
        for formula, name, ring in [
            *cases,
            (ks.Decomposition.trimmed_ryser(d), "GF(2^8)", galois.GF(256)),
        ]:
            seconds = suite.time(partial(formula.verify, ring), True).seconds
            suite.record(f"verifying rank {formula.rank} of P_{d}, {name}", seconds=seconds)


BENCHMARKS = [rank_searches, verification]
