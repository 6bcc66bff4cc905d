"""Runs the papers' experiments, side by side on the machine's cores."""

import re
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from itertools import zip_longest

from joblib import Parallel, cpu_count, delayed

from evgrid import progress
from evgrid.errors import ComputationError, EvgridError, InputError
from evgrid.papers.catalogue import PAPERS, Paper, find_paper
from evgrid.papers.claims import Claim
from evgrid.papers.exhibits import Exhibit, Experiment, Figure
from evgrid.papers.reproduction import Findings, Reproduction

# What an experiment made, and the picture files of its figures by file name.
Output = tuple[list[Claim | Exhibit], dict[str, bytes]]


def reproduce(
    paper: str | None = None, *, quick: bool = False, workers: int | None = None
) -> Reproduction:
    """Regenerate the figures and tables of one paper, or of all, and check its claims.

    `quick` uses fewer runs and smaller fleets. `workers` is the number of processes, by default
    one per core; only measured times depend on it.
    """
    return run_papers(PAPERS if paper is None else [find_paper(paper)], quick, workers)


def run_papers(papers: Sequence[Paper], quick: bool, workers: int | None = None) -> Reproduction:
    """Run every experiment of `papers`."""
    if workers is not None and workers < 1:
        raise InputError(f"workers must be 1 or more, but is {workers}.")
    listed = [
        [(paper.key, place, experiment) for place, experiment in enumerate(experiments)]
        for paper in papers
        for experiments in [paper.experiments(quick)]
    ]
    # Papers list their longest experiments first. Taking turns leaves the short ones for the end,
    # when they keep every core busy.
    jobs = [job for turn in zip_longest(*listed) for job in turn if job]
    pool = Parallel(
        min(workers or cpu_count(), len(jobs)), return_as="generator_unordered", batch_size=1
    )
    outputs: dict[str, dict[int, Output]] = {paper.key: {} for paper in papers}
    label = f"Reproducing {papers[0].key if len(papers) == 1 else f'{len(papers)} papers'}"
    with progress.task(label, len(jobs)) as advance:
        for key, place, output in pool(delayed(_perform)(*job) for job in jobs):
            outputs[key][place] = output
            advance(1)
    return Reproduction(tuple(_gather(paper, outputs[paper.key]) for paper in papers), quick)


class _Silence:
    def task(self, label: str, total: int) -> AbstractContextManager[progress.Advance]:
        return nullcontext(lambda steps: None)

    def notice(self, text: str) -> None:
        """A worker process has no one to tell, and one process behaves like many."""


def _perform(key: str, place: int, experiment: Experiment) -> tuple[str, int, Output]:
    try:
        # One bar for the whole run says more than a flicker of bars for each schedule.
        with progress.listening(_Silence()):
            items = list(experiment())
    except EvgridError as error:
        # The inputs are the paper's, not the user's, so this is never the user's bad input.
        raise ComputationError(f"reproducing {key} failed: {error}") from error
    pictures = {
        f"{figure.stem}.{suffix}": content
        for figure in items
        if isinstance(figure, Figure)
        for suffix, content in figure.pictures().items()
    }
    return key, place, (items, pictures)


def _gather(paper: Paper, outputs: dict[int, Output]) -> Findings:
    """One paper's results in the paper's order, whichever experiment finished first."""
    items = [item for place in sorted(outputs) for item in outputs[place][0]]
    exhibits = sorted(
        (item for item in items if isinstance(item, Exhibit)),
        key=lambda exhibit: (exhibit.added, _natural(exhibit.label)),
    )
    if len({exhibit.stem for exhibit in exhibits}) < len(exhibits):
        raise ComputationError(f"{paper.key} gives two figures or tables the same number.")
    claims = sorted(
        (replace(item, paper=paper.key) for item in items if isinstance(item, Claim)),
        key=lambda claim: _natural(claim.where),
    )
    pictures = {name: file for _, files in outputs.values() for name, file in files.items()}
    return Findings(paper, tuple(exhibits), tuple(claims), pictures)


def _natural(label: str) -> str:
    """A sort key that puts Figure 9 before Figure 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(4), label)
