"""`evgrid reproduce --quick`, as a user runs it."""

import json
import subprocess
import sys

import pandas as pd

# The result figures and tables of each paper.
EXPECTED = {
    "li2011": (range(3, 10), ()),
    "gan2013": ((1, *range(4, 13)), ()),
    "chen2012": ((1, 3, 4), ("ii",)),
    "yang2016": (range(5, 14), ()),
    "malhotra2015": (("2.4", "2.5", "3.3", "4.2", "4.3"), ("2.1", "2.2", "2.3", "2.4")),
}


def test_a_quick_run_regenerates_every_figure_and_explains_every_miss(tmp_path):
    command = [sys.executable, "-m", "evgrid", "reproduce", "--quick", "--json", "--out", "out"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    out, summary = tmp_path / "out", json.loads(done.stdout)
    assert summary == json.loads((out / "summary.json").read_text(encoding="utf-8"))
    page = (out / "report.html").read_text(encoding="utf-8")
    for paper, (figures, tables) in EXPECTED.items():
        for stem in [*(f"figure-{n}" for n in figures), *(f"table-{n}" for n in tables)]:
            assert len(pd.read_csv(out / paper / f"{stem}.csv"))
            assert f"{paper}/{stem}.csv" in page
        for name in (f"figure-{n}.{suffix}" for n in figures for suffix in ("png", "pdf")):
            assert (out / paper / name).stat().st_size > 2000
        assert any(claim["holds"] for claim in summary["claims"] if claim["paper"] == paper)
    assert [claim for claim in summary["claims"] if not (claim["holds"] or claim["note"])] == []
