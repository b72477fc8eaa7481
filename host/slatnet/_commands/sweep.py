"""slatnet sweep"""

import json
from contextlib import closing
from pathlib import Path

import click

from slatnet._commands._options import filter_option, json_option, set_option
from slatnet._files.output.terminal import progress


@click.command("sweep")
@click.argument("scenarios", metavar="[SCENARIO]...", nargs=-1)
@click.option(
    "--vary", "varied", metavar="KEY=A,B,C", multiple=True, help="Values to try. Repeat for a grid."
)
@click.option(
    "--seeds", type=click.IntRange(1), metavar="N", default=5, show_default=True, help="Run seeds 1 to N."
)
@filter_option
@set_option
@click.option(
    "--jobs", "processes", type=click.IntRange(1), metavar="N", help="Local processes.  [default: one a core]"
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@click.option(
    "--out",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="out/sweep",
    show_default=True,
    help="Where the tables and plots go.",
)
@json_option
def command(
    scenarios: tuple[str, ...],
    varied: tuple[str, ...],
    seeds: int,
    filter_name: str | None,
    overrides: tuple[str, ...],
    processes: int | None,
    scheduler: str | None,
    folder: Path,
    as_json: bool,
) -> None:
    """Emulate scenarios × settings × seeds, and tabulate and plot the results.

    Runs that the folder already holds are not repeated, so the same command resumes
    an interrupted sweep, and one with more seeds or values extends it.
    """
    from slatnet._emulator.processes import core_count
    from slatnet._sweep import folder as results
    from slatnet._sweep import released, workers
    from slatnet._sweep.jobs import plan

    jobs = plan(scenarios or ["paper"], varied, seeds, overrides, filter_name)
    journal = results.open_journal(folder)
    for version, adopted in sorted(released.adopt(journal, jobs).items()):
        click.echo(
            f"{adopted} of these runs were done by slatnet {version}, whose results differ from "
            "this version's. They are kept; to do them afresh, choose another --out",
            err=True,
        )
    waiting = {job.key: job for job in jobs if job.key not in journal.finished}
    if waiting:
        if scheduler is None:
            arriving = workers.locally(waiting, processes or core_count())
        else:
            arriving = workers.on_cluster(waiting, scheduler, lambda text: click.echo(text, err=True))
        with closing(arriving):
            for key, figures in progress(arriving, len(waiting), "run"):
                journal.add(key, figures)

    means = results.write(folder, [(job, journal.finished[job.key]) for job in jobs])
    if as_json:
        rows = [row._asdict() for row in means]
        click.echo(json.dumps({"runs": len(jobs), "new_runs": len(waiting), "means": rows}))
    else:
        click.echo(results.overview(means))
        click.echo(f"\n{len(jobs)} runs, {len(waiting)} of them new. Tables and plots are in {folder}")
