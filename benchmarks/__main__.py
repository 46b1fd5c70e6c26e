"""Run the benchmarks: `python -m benchmarks [MODULE ...]`. Exits 1 if a target is missed."""

import importlib
import pkgutil
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from mcdist.interpreting import Interpreter


def main(names):
    found = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    names = names or [
        name for name in found if name not in ("harness", "many_workers", "published", "__main__")
    ]
    print("| work | peer | measured | target | met | note |\n|---|---|---|---|---|---|")
    missed, Interpreter.enabled = False, False  # first_run measures the time before compiling
    for name in names:
        module = importlib.import_module(f"benchmarks.{name}")
        with threadpool_limits(1):
            for row in module.rows():
                kind = "stretch, " * row.stretch + ("at most" if row.at_most else "at least")
                print(
                    f"| {row.work} | {row.peer} | {row.measured:.4g}{row.unit} "
                    f"| {kind} {row.target:g}{row.unit} | {'yes' if row.met else 'NO'} "
                    f"| {row.note} |",
                    flush=True,
                )
                missed |= not (row.met or row.stretch)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
