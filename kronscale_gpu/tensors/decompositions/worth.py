"""What a rank of P_d would be worth. Bases are per element: P_n costs base^N, with N = 3n."""

import math
from dataclasses import dataclass
from typing import Any

from ...caching import cached_property
from ...errors import format_count


@dataclass(frozen=True)
class Worth:
    d: int
    rank: int

    @cached_property
    def _log2_side(self) -> float:
        d = self.d
        return (math.lgamma(3 * d + 1) - math.lgamma(d + 1) - math.lgamma(2 * d + 1)) / math.log(2)

    @property
    def exponent(self) -> float:
        return math.log2(self.rank) / self._log2_side

    @property
    def limit_base(self) -> float:
        """The base that is reached only if ranks stay this low as d grows."""
        return 2 ** (math.log2(self.rank) / (3 * self.d))

    def _layouts(self) -> list[tuple[float, int, str]]:
        """List the layouts that surely fit: bits per element for types, group size, and name."""
        shapes = [(self.d, 1, f"Layout({self.d})")]
        for b in range(1, self.d // 37 + 1):
            g = self.d // b - 36
            shapes.append((3 * b, g, f"Layout.paper({b}, {g})"))
        return [(math.log2(math.comb(k + 2, 2)) / k, k * g, name) for k, g, name in shapes]

    def proven_base(self) -> tuple[float, str]:
        """Return the least C(3b + 2, 2)^(1/3b) * rank^(1/3bg), and the layout that gives it."""
        bits = math.log2(self.rank)
        best, name = min((types + bits / size, name) for types, size, name in self._layouts())
        return 2**best, name

    def log2_rank_to_beat(self) -> float | None:
        """Return log2 of the rank below which the proven base is under 2.

        Return None if that is below the tensor's side, which no rank can be.
        """
        best = max(size * (1 - types) for types, size, _ in self._layouts())
        return best if best > self._log2_side else None

    def summary(self) -> dict[str, Any]:
        base, layout = self.proven_base()
        return {
            "exponent": self.exponent,
            "base": base,
            "layout": layout,
            "limit_base": self.limit_base,
            "log2_rank_to_beat": self.log2_rank_to_beat(),
        }

    def __str__(self) -> str:
        base, layout = self.proven_base()
        target = self.log2_rank_to_beat()
        to_beat = "none at this d, since no rank is below the side C(3d, d)"
        rows = {
            "exponent": f"{self.exponent:.4f}, as rank = C(3d, d)^exponent",
            "base per element": f"{base:.4f} with {layout}, which "
            + ("beats 2^N" if base < 2 else "does not beat 2^N"),
            "limit base": f"{self.limit_base:.4f} = rank^(1/3d), if ranks stay this low as d grows",
            "rank to beat 2^N": to_beat if target is None else f"below 2^{target:.2f}",
        }
        lines = [f"Rank {format_count(self.rank)} for P_{self.d}"]
        lines += [f"{name:<18}{text}" for name, text in rows.items()]
        if self.exponent < 1 - 1e-9:
            lines.append("No such decomposition exists: the rank is below the side C(3d, d).")
        return "\n".join(lines)
