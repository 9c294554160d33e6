"""`python -m benchmarks [NAME...]` prints the results table, and exits 1 if a target is missed."""

import pkgutil
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Row


def _line(row: Row) -> str:
    bounds = [
        f"{sign} {bound:g}"
        for sign, bound in (("≥", row.at_least), ("≤", row.at_most))
        if bound is not None
    ]
    target = ", ".join(bounds) + ("" if row.met else " **missed**")
    return f"| {row.name} | {row.beside} | {row.value:.3g} {row.unit} | {target} | {row.detail} |"


def main(names: list[str]) -> int:
    found = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    known = [name for name in found if name != "harness" and not name.startswith("_")]
    if unknown := set(names) - set(known):
        sys.exit(f"No benchmark {', '.join(sorted(unknown))}. Known: {', '.join(known)}.")
    print("| Benchmark | Beside | Result | Target | Detail |\n|---|---|---|---|---|")
    missed = False
    for name in names or known:
        for row in import_module(f"benchmarks.{name}").measure():
            print(_line(row), flush=True)
            missed |= not row.met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
