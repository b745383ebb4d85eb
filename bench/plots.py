"""Pictures of one run's results."""

from collections import defaultdict
from pathlib import Path
from typing import Any

Rows = list[dict[str, Any]]


def draw(rows: Rows, stem: Path, title: str) -> None:
    ratios = _beside_the_best_peer(rows)
    for name, plot, chosen in (
        ("speedups", _speedups, ratios),
        ("sweep", _sweep, [row for row in rows if row["job"] == "sweep"]),
        ("routes", _routes, [row for row in rows if row["job"] == "routes"]),
        ("large", _large, [row for row in rows if row["job"] == "large" and "seconds" in row]),
    ):
        if chosen:
            figure = plot(chosen, title)
            figure.savefig(f"{stem}-{name}.png", dpi=110)
            figure.savefig(f"{stem}-{name}.svg")


def _figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def _series(rows: Rows, *keys: str) -> dict[tuple[str, ...], Rows]:
    series = defaultdict(list)
    for row in rows:
        series[tuple(row[key] for key in keys)].append(row)
    return series


def _points(rows: Rows, key: str) -> Any:
    return zip(*((row["n"], row[key]) for row in rows if key in row), strict=True)


def _beside_the_best_peer(rows: Rows) -> Rows:
    """Pick the jobs that were timed on one core and on all, and the searches, which take one."""
    timed = [r for r in rows if "peer" in r and {"one_core_speedup", "finished"} & r.keys()]
    return [min(peers, key=lambda r: r["peer_seconds"]) for peers in _series(timed, "job").values()]


def _times(ratio: float) -> str:
    return f"{ratio:.2g}×" if ratio < 10 else f"{ratio:.0f}×"


def _speedups(ratios: Rows, title: str) -> Any:
    figure = _figure(10, 1.2 + 0.27 * len(ratios))
    axes = figure.subplots()
    for place, row in enumerate(ratios):
        together = row["peer_seconds"] / row["seconds"]
        alone = row.get("one_core_speedup", together)
        axes.barh(place, alone - 1, left=1, color="C0" if alone >= 1 else "C3")
        label = _times(alone)
        if not row.get("finished", True):
            label = "we refuse, unlike"
        elif not row.get("peer_finished", True):
            label = "over " + label
        if "one_core_speedup" in row:
            axes.plot(together, place, "k|", markersize=10)
            label += f" and {_times(together)}"
        axes.text(1.1 * max(1, alone, together), place, f"{label} {row['peer']}", va="center")
    axes.set_yticks(range(len(ratios)), [row["job"] for row in ratios])
    axes.set(xscale="log", ylim=(len(ratios) - 0.5, -0.5))
    axes.set_xlim(right=30 * axes.get_xlim()[1])
    axes.axvline(1, color="k", linewidth=0.8)
    axes.set_xlabel(
        f"times as fast as the best peer: on one core (bars), and on all (ticks)\n{title}"
    )
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def _sweep(rows: Rows, title: str) -> Any:
    figure, rings = _figure(9, 4.2), list(dict.fromkeys(row["ring"] for row in rows))
    for axes, key in zip(figure.subplots(1, 2), ("seconds", "peak_MB"), strict=True):
        for (route, ring), series in _series(rows, "route", "ring").items():
            style = {
                "color": f"C{rings.index(ring)}",
                "label": ring if route == rows[0]["route"] else "",
            }
            axes.semilogy(*_points(series, key), "o-" if route == "direct" else "s--", **style)
        axes.set(xlabel="n", ylabel={"peak_MB": "peak MB beyond the inputs"}.get(key, key))
    axes.legend(fontsize="small")
    figure.suptitle(f"P_n by the direct route (solid) and the scaled one (dashed)\n{title}")
    return figure


def _large(rows: Rows, title: str) -> Any:
    figure = _figure(7, 4.6)
    axes = figure.subplots()
    for (route, machine), series in _series(rows, "route", "machine").items():
        (line,) = axes.semilogy(*_points(series, "seconds"), "o-", label=f"{route}, {machine}")
        axes.semilogy(*_points(series, "planned_seconds"), ":", color=line.get_color())
    entries = dict(sorted((row["n"], row["entries"]) for row in rows))
    axes.set_xticks(list(entries), [f"{n}\n{count:.0e}" for n, count in entries.items()])
    axes.set(xlabel="n, and the entries of x, y and z", ylabel="seconds (dotted: as planned)")
    axes.legend()
    axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(f"P_n from functions, checked against a closed form\n{title}")
    return figure


def _routes(rows: Rows, title: str) -> Any:
    figure = _figure(9, 4.6)
    for axes, key in zip(figure.subplots(1, 2), ("seconds", "operations"), strict=True):
        for (route,), series in _series(rows, "route").items():
            axes.semilogy(*_points(series, key), "o-", label=route, linewidth=1.2, markersize=3)
        axes.set(xlabel="n", ylabel=key, xticks=sorted({row["n"] for row in rows}))
    axes.legend(fontsize="small")
    figure.suptitle(f"P_n in float64\n{title}")
    return figure
