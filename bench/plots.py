"""Pictures of one run's results."""

from collections import defaultdict
from pathlib import Path
from typing import Any


def draw(rows: list[dict[str, Any]], stem: Path, title: str) -> None:
    from matplotlib.figure import Figure

    if ratios := [
        row for row in rows if "speedup" in row and row.get("at_least", 0) > 1 and "peer" in row
    ]:
        figure = Figure((8, 0.9 + 0.36 * len(ratios)), layout="constrained")
        axes = figure.subplots()
        bars = axes.barh([row["job"] for row in ratios], [row["speedup"] for row in ratios])
        axes.bar_label(bars, [f"{row['speedup']:.1f}× {row['peer']}" for row in ratios], padding=3)
        axes.set(xscale="log", xlim=(1, 8 * max(1, *(row["speedup"] for row in ratios))))
        axes.set_xlabel(f"times as fast as the peer\n{title}")
        axes.invert_yaxis()
        axes.spines[["top", "right"]].set_visible(False)
        figure.savefig(f"{stem}-speedups.png", dpi=110)

    series = defaultdict(list)
    for row in rows:
        if row["job"] == "sweep":
            series[row["route"], row["ring"]].append(row)
    if series:
        figure = Figure((9, 4.2), layout="constrained")
        rings = list(dict.fromkeys(ring for _, ring in series))
        for axes, key in zip(figure.subplots(1, 2), ("seconds", "peak_MB"), strict=True):
            for (route, ring), own in series.items():
                style = {
                    "color": f"C{rings.index(ring)}",
                    "label": ring if route == "direct" else None,
                }
                axes.semilogy(
                    [r["n"] for r in own],
                    [r[key] for r in own],
                    "o-" if route == "direct" else "s--",
                    **style,
                )
            axes.set(xlabel="n", ylabel={"peak_MB": "peak MB beyond the inputs"}.get(key, key))
        axes.legend(fontsize="small")
        figure.suptitle(f"P_n by the direct route (solid) and the scaled one (dashed)\n{title}")
        figure.savefig(f"{stem}-sweep.png", dpi=110)
