"""python -m ci.bench.peak FILE MODULE ARGS: run a module, then write its peak memory to FILE."""

import runpy
import sys
from pathlib import Path


def megabytes(kind: str, process: int | str = "self") -> float:
    """`kind` is VmHWM for the peak or VmRSS for now. getrusage would count the parent's too."""
    status = Path(f"/proc/{process}/status").read_text(encoding="utf-8")
    return int(status.partition(f"{kind}:")[2].split()[0]) / 1024


if __name__ == "__main__":
    out = Path(sys.argv[1])
    del sys.argv[:2]
    try:
        runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
    finally:
        out.write_text(str(megabytes("VmHWM")), encoding="utf-8")
