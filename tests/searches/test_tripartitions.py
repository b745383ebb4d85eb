"""`find_tripartition` against brute force."""

import itertools

import pytest

import kronscale_gpu as ks
from kronscale_gpu.cli import main
from kronscale_gpu.searches import tripartitions


def check(families, exists=None, **options):
    elements = set().union(*itertools.chain(*families))

    def is_partition(parts):
        return sum(map(len, parts)) == len(elements) == len(set().union(*parts))

    found = ks.find_tripartition(*families, **options)
    if exists is None:
        exists = any(map(is_partition, itertools.product(*families)))
    assert (found is not None) == exists
    if found:
        assert is_partition(found) and all(map(list.__contains__, families, found))
    return exists


@pytest.mark.parametrize("few_pairs", [1, 1 << 16])
def test_small_families_of_mixed_sizes(few_pairs, cpu_backend, random, monkeypatch):
    monkeypatch.setattr(tripartitions, "_FEW_PAIRS", few_pairs)
    labels, answers = [0, "0", (1, 2), None, 2.5, "x", -1], []
    for _ in range(60):
        rows = random.random((3, random.integers(12), random.integers(8))) < 0.35
        families = [[set(itertools.compress(labels, row)) for row in side] for side in rows]
        answers.append(check(families, backend=cpu_backend))
    assert 5 < sum(answers) < 55


@pytest.mark.parametrize(("elements", "count"), [(63, 500), (15, 3000)])
def test_a_planted_partition_and_a_parity_obstacle(elements, count, random):
    def drawn(size):
        return frozenset(random.permutation(elements)[:size].tolist())

    # 0 and 1 always come together in the first two families, and never in the third.
    size = elements // 3
    together, apart = (
        [s for s in map(drawn, [size] * count) if len(s & {0, 1}) % 2 == odd] for odd in (0, 1)
    )
    check([together, together, apart], exists=False)
    parts = [frozenset(range(side, elements, 3)) for side in range(3)]
    check([[*f, part] for f, part in zip((together, together, apart), parts, strict=True)], True)


def test_bad_input_is_named():
    with pytest.raises(ks.InputError, match=r"64 elements.*63"):
        ks.find_tripartition([range(60)], [range(60, 64)], [[]])
    with pytest.raises(ks.InputError, match=r"G.*hashable"):
        ks.find_tripartition([[1]], [[[2]]], [[3]])
    with pytest.raises(ks.InputError, match="5"):
        ks.find_tripartition([[1]], [5], [[3]])


def test_the_command_joins_files_whose_labels_differ_in_kind(tmp_path, capsys):
    paths = [tmp_path / name for name in "fgh"]
    for path, text in zip(paths, ("7 8\n9\n", "9 a\n7 a\n", "b\n"), strict=True):
        path.write_text(text)
    assert main(["tripartition", *map(str, paths)]) == 0
    assert capsys.readouterr().out == "7 8\n9 a\nb\n"
    assert main(["tripartition", *[str(paths[0])] * 3]) == 0
    assert capsys.readouterr().out == "none\n"
