"""The innermost loops of a cubin, read from NVIDIA's own disassembly."""

import re
import subprocess
import tempfile
from importlib.metadata import distribution
from pathlib import Path
from typing import NamedTuple


class Loop(NamedTuple):
    kernel: str
    opcodes: list[str]

    def count(self, pattern: str) -> int:
        return sum(bool(re.match(pattern, opcode)) for opcode in self.opcodes)

    @property
    def fp64(self) -> int:
        return self.count("D(ADD|MUL|FMA)")

    @property
    def faults(self) -> int:
        """Divisions, by a variable or by a constant, and spills."""
        return self.count(r"MUFU|CALL|U?IMAD\.HI|(LD|ST)L\b")


def loops_of(cubin: bytes) -> list[Loop]:
    tools = distribution("nvidia-cuda-nvdisasm")
    (tool,) = (file.locate() for file in tools.files or () if file.name == "nvdisasm")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "module").write_bytes(cubin)
        command = [tool, "-c", Path(folder, "module")]
        listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    loops, kernel, opcodes, labels, last_end = [], "", list[str](), dict[str, int](), 0
    for line in listing.splitlines():
        if name := re.match(r"\.text\.(\w+):", line):
            kernel = name[1]
        elif label := re.match(r"(\.L\w+):", line):
            labels[label[1]] = len(opcodes)
        elif instruction := re.search(r"\*/\s+(?:@\S+\s+)?([A-Z][\w.]*)(?:.*`\((\S+)\))?", line):
            opcode, target = instruction.groups()
            is_exit = opcode.startswith("CALL") and str(target).startswith(".L")  # of a long loop
            opcodes.append("BRA" if is_exit else opcode)
            if opcode.startswith("BRA") and target in labels:
                if last_end <= labels[target] < len(opcodes) - 1:
                    loops.append(Loop(kernel, opcodes[labels[target] :]))
                last_end = len(opcodes)
    return loops


def hot_loop(cubin: bytes) -> Loop:
    return max(loops_of(cubin), key=lambda loop: loop.fp64)
