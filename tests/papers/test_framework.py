"""The runner, the folder and the page, on a small paper of our own."""

import json
import math
import os
import shutil
from dataclasses import dataclass

import matplotlib as mpl
import pandas as pd
import pytest

from evgrid.errors import ComputationError, InputError
from evgrid.papers.catalogue import Paper
from evgrid.papers.claims import near, rising
from evgrid.papers.exhibits import Figure, Table
from evgrid.papers.runner import reproduce, run_papers

MARKUP = '<b id="stray">"R&D"</b>'


def paper_of(*experiments):
    @dataclass(frozen=True)
    class Small(Paper):
        inputs = MARKUP

        def experiments(self, quick):
            return list(experiments)

    return Small("small2020", "Author", MARKUP)


def small_paper():
    # Local functions are sent to the workers by value, so these need not import the tests.
    markup = MARKUP

    def late():
        data = pd.DataFrame({"hour": [0, 1], "load_kw": [3.0, 4.5]})
        yield Figure("10", markup, data, lambda rows, axes: axes.plot("hour", "load_kw", data=rows))
        yield near(markup, 4, 4.5, within=1, where="Figure 10(a)", note=markup)
        yield Table("A1", "", pd.DataFrame({"process": [os.getpid()]}))

    def early():
        data = pd.DataFrame({markup: [markup, None]})
        yield Figure("9", "Two panels", data, lambda rows, one, other: None, panels=(1, 2))
        yield Table("II", markup, data)
        yield rising("Order", {"a": 2, "b": math.nan}, where="Section 5", if_missed="The reason.")

    return paper_of(late, early)


@pytest.fixture(scope="module")
def result():
    return run_papers([small_paper()], quick=True, workers=1)


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    return result.save(tmp_path_factory.mktemp("papers") / "out")


def test_exhibits_come_in_the_order_of_the_paper(result):
    labels = [exhibit.label for exhibit in result.findings[0].exhibits]
    assert labels == ["Figure 9", "Figure 10", "Table II", "Table A1"]
    assert "small2020 1 of 2" in repr(result)


def test_the_folder_holds_every_figure_with_its_data(folder):
    inside = folder / "small2020"
    assert (inside / "figure-10.png").read_bytes().startswith(b"\x89PNG")
    assert (inside / "figure-10.pdf").read_bytes().startswith(b"%PDF")
    assert pd.read_csv(inside / "figure-10.csv")["load_kw"].tolist() == [3.0, 4.5]
    assert (inside / "table-ii.csv").exists()
    assert pd.read_csv(folder / "claims.csv")["holds"].tolist() == [True, False]


def test_the_summary_is_strict_json(folder):
    text = (folder / "summary.json").read_text(encoding="utf-8")
    held, missed = json.loads(text, parse_constant=pytest.fail)["claims"]
    expected = {"paper": "small2020", "claim": MARKUP, "published": 4, "measured": 4.5}
    assert held.items() >= (expected | {"holds": True, "note": MARKUP}).items()
    assert (missed["measured"], missed["holds"]) == ({"a": 2, "b": None}, False)
    assert missed["note"] == "The reason."


def test_other_processes_give_the_same_results(result):
    parallel = run_papers([small_paper()], quick=True, workers=2)
    assert parallel.exhibit("small2020", "Table A1").data["process"][0] != os.getpid()
    assert parallel.summary == result.summary
    assert parallel.findings[0].pictures == result.findings[0].pictures


def test_a_figure_is_drawn_again_without_touching_the_users_style(result):
    before = mpl.rcParams["font.size"]
    assert len(result.exhibit("small2020", "Figure 9").plot().axes) == 2
    assert mpl.rcParams["font.size"] == before


def test_a_file_of_the_users_is_never_replaced(result, tmp_path):
    (tmp_path / "claims.csv").write_text("mine")
    with pytest.raises(InputError, match=r"claims\.csv"):
        result.save(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["claims.csv"]


def test_the_page_in_a_browser(folder):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page()
        requested, logged = [], []
        page.on("request", lambda request: requested.append(request.url))
        page.on("console", logged.append)
        page.goto((folder / "report.html").as_uri())
        assert [url for url in requested if not url.startswith("data:")] == [page.url]
        assert not logged
        assert page.locator("#stray").count() == 0
        assert MARKUP in page.locator(".holds").inner_text()
        assert "quick run" in page.locator("main").inner_text()
        picture = page.locator(".block:has(.holds) img")
        assert picture.evaluate("image => image.naturalWidth") > 0
        assert picture.bounding_box()["x"] < page.locator(".holds").bounding_box()["x"]
        page.check("#misses")
        assert page.locator(".misses").is_visible()
        assert not page.locator(".holds").is_visible()


def test_mistakes_are_explained(result):
    with pytest.raises(InputError, match="Did you mean 'li2011'"):
        reproduce("li2012")
    with pytest.raises(InputError, match="workers"):
        reproduce("li2011", workers=0)
    with pytest.raises(InputError, match="Did you mean 'Figure 9'"):
        result.exhibit("small2020", "figure9")
    with pytest.raises(InputError, match="not among"):
        result.exhibit("li2011", "Figure 9")


def test_a_number_cannot_be_used_twice():
    def table():
        return [Table("1", "", pd.DataFrame())]

    with pytest.raises(ComputationError, match="same number"):
        run_papers([paper_of(table, table)], quick=True, workers=1)


def test_a_failed_experiment_names_its_paper():
    def broken():
        raise InputError("no such feeder")

    with pytest.raises(ComputationError, match=r"small2020.*no such feeder"):
        run_papers([paper_of(broken)], quick=True, workers=1)
