"""Whole commands: start-up, the first study, and a year of slots."""

import tempfile
from collections.abc import Iterator

from benchmarks.harness import Measure, run_process


def measures() -> Iterator[Measure]:
    with tempfile.TemporaryDirectory() as folder:
        run = ["-m", "evgrid", "run", "ieee123", "--out", folder, "--json"]
        yield _against("evgrid --help", ["-m", "evgrid", "--help"], "numpy, pandas", 1)
        yield _against("evgrid run ieee123, with its report", run[:-1], "pandapower", 2)
        run += ["--format", "parquet", "--set", "algorithms=max-weight", "--set"]
        start = min(run_process([*run, "time.hours=24"])[0] for _ in range(2))
        quarter = run_process([*run, "time.hours=2184"])[0]
        year, peak_gb, _ = run_process([*run, "time.hours=8760"])
    name = "A year of IEEE 123 under max-weight, saved as Parquet"
    yield Measure(f"{name}: memory", peak_gb, "GB", 2, "35,040 slots", ceiling=True)
    growth = ((year - start) / 364) / ((quarter - start) / 90)
    detail = (
        f"{year:.1f} s for 365 days, {quarter:.1f} s for 91, {start:.1f} s for one; 1 is linear"
    )
    yield Measure(f"{name}: time per slot", growth, "× a quarter's", 1.25, detail, ceiling=True)


def _against(name: str, arguments: list[str], modules: str, target: float) -> Measure:
    pairs = [
        (run_process(arguments)[0], run_process(["-c", f"import {modules}"])[0]) for _ in range(5)
    ]
    ours, theirs = map(min, zip(*pairs, strict=True))
    detail = f"{ours:.2f} against {theirs:.2f} s"
    return Measure(name, ours / theirs, f"× importing {modules}", target, detail, ceiling=True)
