"""`evgrid reproduce`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from evgrid.cli import common
from evgrid.files.output import check_folder

if TYPE_CHECKING:
    from evgrid.papers.reproduction import Reproduction


def command(
    paper: Annotated[
        str | None,
        typer.Argument(
            metavar="[PAPER]",
            help="li2011, gan2013, chen2012, yang2016 or malhotra2015. Default: all five.",
        ),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Fewer runs and smaller fleets than the papers'.")
    ] = False,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes to use. Default: one per core.")
    ] = None,
    out: common.Out = None,
    as_json: common.Json = False,
) -> None:
    """Regenerate the papers' figures and check their claims."""
    from evgrid.cli.progress_bar import showing_progress
    from evgrid.papers.runner import reproduce

    folder = common.output_folder(out, "reproduce", paper or "all")
    check_folder(folder, ["claims.csv"])
    with showing_progress():
        reproduction = reproduce(paper, quick=quick, workers=workers)
        reproduction.save(folder)
    if as_json:
        print(reproduction.to_json())
    else:
        _show(reproduction, folder)


def _show(reproduction: "Reproduction", folder: Path) -> None:
    from rich.console import Console
    from rich.padding import Padding
    from rich.text import Text

    console = Console(highlight=False, markup=False, emoji=False)
    for findings in reproduction.findings:
        count = f"{findings.holding} of {len(findings.claims)} claims hold"
        misses = [claim for claim in findings.claims if not claim.holds]
        head = f"{findings.paper.key}: {count}{'. These do not:' if misses else '.'}"
        console.print(Text(head, "bold"))
        for claim in misses:
            values = f"published {claim.published_text}, ours {claim.measured_text}"
            line = ", ".join(filter(None, [claim.where, f"{claim.claim}: {values}"]))
            console.print(Padding(Text(line), (0, 0, 0, 2), expand=False))
    if reproduction.quick:
        console.print("This was a quick run, with fewer runs and smaller fleets than the papers'.")
    console.print(f"Figures, claims and reasons: {folder / 'report.html'}", soft_wrap=True)
