"""`adcs reproduce` runs the papers' experiments."""

import re
from typing import Annotated

import typer

from adcs_ros.cli.options import OptionalOut, Workers, run_folder
from adcs_ros.cli.printing import ProgressBar, say
from adcs_ros.validation.errors import InputError


def reproduce(
    paper: Annotated[
        str | None, typer.Argument(help='camelot, njust2, uvsq_sat or alfacrux; by default, all.')
    ] = None,
    out: OptionalOut = None,
    runs: Annotated[
        int | None, typer.Option(metavar='N', min=1, help='The most runs of each experiment.')
    ] = None,
    workers: Workers = None,
) -> None:
    """Run the papers' experiments, and set ours beside their figures."""
    from adcs_ros.papers import PAPERS, reproduction, tally

    def plain(name: str) -> str:
        return re.sub('[^a-z0-9]', '', name.lower())

    names = [name for name in PAPERS if plain(name).startswith(plain(paper or ''))]
    folder = run_folder(out)
    if not names:
        raise InputError(f'there is no paper "{paper}"; there are {", ".join(PAPERS)}')
    chapters = reproduction.reproduce(names, folder, runs, workers, ProgressBar('Experiments'))
    for chapter in chapters.values():
        say(f"\n{chapter.title}: the paper's best method here | our default | published")
        for row in tally.counted(chapter.rows):
            figures = map(reproduction.cell, (row.their_method, row.our_default, row.published))
            say(f'  {row.title}: {" | ".join(figures)}')
        for text in tally.losses(chapter.rows):
            say(f'  We lose at: {text}')
    counted = tally.counted([row for chapter in chapters.values() for row in chapter.rows])
    say(f'\n{tally.verdict(counted)}.\n{tally.published_verdict(counted)}.')
    say(f'Report: {folder / "report.html"}')
