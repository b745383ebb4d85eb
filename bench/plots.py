"""Pictures of one run's results."""

from collections import defaultdict
from pathlib import Path
from typing import Any

Rows = list[dict[str, Any]]


def draw(rows: Rows, stem: Path, title: str) -> None:
    ratios = [r for r in rows if "speedup" in r and r.get("at_least", 0) > 1 and "peer" in r]
    for name, plot, own in (
        ("speedups", _speedups, ratios),
        ("sweep", _sweep, [row for row in rows if row["job"] == "sweep"]),
        ("routes", _routes, [row for row in rows if row["job"] == "routes"]),
    ):
        if own:
            plot(own, title).savefig(f"{stem}-{name}.png", dpi=110)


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


def _speedups(ratios: Rows, title: str) -> Any:
    figure = _figure(8, 0.9 + 0.36 * len(ratios))
    axes = figure.subplots()
    bars = axes.barh([row["job"] for row in ratios], [row["speedup"] for row in ratios])
    axes.bar_label(bars, [f"{row['speedup']:.1f}× {row['peer']}" for row in ratios], padding=3)
    axes.set(xscale="log", xlim=(1, 8 * max(1, *(row["speedup"] for row in ratios))))
    axes.set_xlabel(f"times as fast as the peer\n{title}")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def _sweep(rows: Rows, title: str) -> Any:
    figure, rings = _figure(9, 4.2), list(dict.fromkeys(row["ring"] for row in rows))
    for axes, key in zip(figure.subplots(1, 2), ("seconds", "peak_MB"), strict=True):
        for (route, ring), own in _series(rows, "route", "ring").items():
            style = {"color": f"C{rings.index(ring)}", "label": ring * (route == rows[0]["route"])}
            axes.semilogy(*_points(own, key), "o-" if route == "direct" else "s--", **style)
        axes.set(xlabel="n", ylabel={"peak_MB": "peak MB beyond the inputs"}.get(key, key))
    axes.legend(fontsize="small")
    figure.suptitle(f"P_n by the direct route (solid) and the scaled one (dashed)\n{title}")
    return figure


def _routes(rows: Rows, title: str) -> Any:
    figure = _figure(9, 4.6)
    for axes, key in zip(figure.subplots(1, 2), ("seconds", "operations"), strict=True):
        for (route,), own in _series(rows, "route").items():
            axes.semilogy(*_points(own, key), "o-", label=route, linewidth=1.2, markersize=3)
        axes.set(xlabel="n", ylabel=key, xticks=sorted({row["n"] for row in rows}))
    axes.legend(fontsize="small")
    figure.suptitle(f"P_n in float64\n{title}")
    return figure
