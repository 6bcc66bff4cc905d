"""`python -m benchmarks [NAME ...]` runs `measures()` of each `bench_NAME.py`."""

import platform
import sys
from importlib import import_module
from pathlib import Path


def main(names: list[str]) -> int:
    known = sorted(path.stem[6:] for path in Path(__file__).parent.glob("bench_*.py"))
    if set(names) - set(known):
        print(f"Choose from: {', '.join(known)}", file=sys.stderr)
        return 2
    print(f"Python {platform.python_version()} on {platform.machine()}\n")
    print("| work | measured | target | met | detail |\n|---|---|---|---|---|")
    missed = 0
    for name in names or known:
        for row in import_module(f"benchmarks.bench_{name}").measures():
            target = "" if row.target is None else f"{'≤' if row.ceiling else '≥'} {row.target:g}"
            met = "" if row.target is None else "yes" if row.met else "NO"
            value = f"{row.value:,.0f}" if row.value >= 100 else f"{row.value:.3g}"
            print(
                f"| {row.name} | {value} {row.unit} | {target} | {met} | {row.detail} |", flush=True
            )
            missed += not row.met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
