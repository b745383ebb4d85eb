"""PACE's .td files."""

from typing import TYPE_CHECKING

from ..files import FilePath
from .graph_files import uncommented
from .source import opened

if TYPE_CHECKING:
    import networkx

_HEADER = "s td bags largest_bag_size vertices"


def read_tree_decomposition(path: FilePath) -> "networkx.Graph":
    """Read a tree decomposition in the .td format of the PACE challenge.

    The file's own counts are checked here, and its fit to a graph by `hamiltonian_cycle`.

    Parameters
    ----------
    path : str or os.PathLike
        The file, which may be compressed, or "-" for standard input.

    Returns
    -------
    networkx.Graph
        A tree on the numbers of the bags. Each node has its vertices as the attribute "bag".

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "path.td")
    ...     _ = path.write_text("s td 2 2 3\\nb 1 1 2\\nb 2 2 3\\n1 2\\n")
    ...     sorted(read_tree_decomposition(path).nodes[2]["bag"])
    [2, 3]
    """
    import networkx

    with opened(path) as source:
        head, *lines = uncommented(source)
        if head.text.lower().split()[:2] != ["s", "td"]:
            raise head.fault(f'the first line must be "{_HEADER}"')
        bags, largest, vertices = (head.whole(w, "the count") for w in head.words(5, _HEADER)[2:])
        tree, parts = networkx.Graph(vertices=vertices), networkx.utils.UnionFind()
        for line in lines:
            kind, *words = line.text.lower().split()
            if kind == "b":
                number = line.whole(words[0] if words else "", "the bag's number", 1, bags)
                if number in tree:
                    raise line.fault(f"bag {number} is given twice")
                if parts.parents:
                    raise line.fault("a bag follows the tree's edges, but all bags must come first")
                bag = frozenset(line.whole(word, "the vertex", 1, vertices) for word in words[1:])
                tree.add_node(number, bag=bag)
                continue
            ends = [line.whole(word, "the bag", 1, bags) for word in line.words(2, "bag bag")]
            if not all(end in tree for end in ends):
                raise line.fault("the edge has a bag that is not listed above it")
            if parts[ends[0]] == parts[ends[1]]:
                raise line.fault("this edge closes a cycle, but the bags must form a tree")
            parts.union(*ends)
            tree.add_edge(*ends)
        found = max((len(bag) for _, bag in tree.nodes(data="bag")), default=0)
        if (len(tree), found) != (bags, largest):
            raise head.fault(
                f"the header declares {bags} bags of up to {largest} vertices, but there are "
                f"{len(tree)} of up to {found}"
            )
        if tree.number_of_edges() < bags - 1:
            raise head.fault(f"a tree of {bags} bags needs {bags - 1} edges, but there are fewer")
        return tree
