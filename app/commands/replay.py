"""`tremorline replay`: recordings to a server, or a data set through a benchmark."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperGroup

from ...ingest.options import ReadOptions
from .options import with_read_options

if TYPE_CHECKING:
    from ...replay.contest import Plan
    from ...replay.report import Report


class FilesByDefault(TyperGroup):
    """Lets `replay FILE...` stand for `replay files FILE...`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if args and args[0] not in (*self.commands, "--help"):
            args = ["files", *args]
        return super().parse_args(ctx, args)


app = typer.Typer()
replay = typer.Typer(cls=FilesByDefault, no_args_is_help=True)
app.add_typer(
    replay,
    name="replay",
    help="Send recordings as a watch would, or rerun the paper's experiments.\n\n"
    "To send: tremorline replay FILE... --to URL [--speed N|max]. "
    "For its flags: tremorline replay files --help",
)

Folder = Annotated[Path, typer.Argument(help="The data set's folder.", metavar="DIR")]
Output = Annotated[
    Path, typer.Option(help="Folder for the table, the JSON and the HTML page.", metavar="DIR")
]
Seeds = Annotated[int, typer.Option(min=1, max=100, help="How often to repeat, each time with another seed.")]
Rivals = Annotated[bool, typer.Option(help="Run MiniRocket and catch22, if the extra `bench` is installed.")]
Device = Annotated[str, typer.Option(help="Where to fit: auto, cpu or cuda.")]
Fleet = Annotated[
    str | None, typer.Option(help="Go through a fleet's broker and workers.", metavar="kafka://HOST:PORT")
]
RESULTS = Path("tremorline-results")


@replay.command()
@with_read_options
def files(
    files: Annotated[list[Path], typer.Argument(help="Recordings.", metavar="FILE...", readable=False)],
    read: ReadOptions,
    to: Annotated[str, typer.Option(help="http://HOST:PORT or kafka://HOST:PORT.", metavar="URL")],
    speed: Annotated[str, typer.Option(help="Times as fast as it was recorded.", metavar="N|max")] = "1",
    patient: Annotated[
        str | None,
        typer.Option(help="Whose recordings they are.", metavar="ID", show_default="each file's name"),
    ] = None,
    token: Annotated[str | None, typer.Option(help="A device token, if the server needs one.")] = None,
    from_now: Annotated[
        bool, typer.Option("--from-now", help="Move the data by whole windows, so that it starts now.")
    ] = False,
) -> None:
    """Send recordings as a watch would. The word `files` may be left out."""
    from ...ingest.errors import InputError
    from ...ingest.patients import check_patient_id
    from ..sending import send_files

    try:
        patient_id = None if patient is None else check_patient_id(patient)
    except InputError as error:
        raise typer.BadParameter(str(error), param_hint="--patient") from None
    code = send_files(
        files, read, to, speed=_speed(speed), patient_id=patient_id, token=token, from_now=from_now
    )
    raise typer.Exit(code)


def _speed(given: str) -> float | None:
    if given.lower() == "max":
        return None
    try:
        if 0 < float(given) < math.inf:
            return float(given)
    except ValueError:
        pass
    raise typer.BadParameter(f"takes a positive number or max, not {given!r}", param_hint="--speed")


@replay.command()
def ucr(
    folder: Folder,
    only: Annotated[list[str] | None, typer.Option("--set", help="Only this set; may be repeated.")] = None,
    noise: Annotated[float, typer.Option(min=0, max=100, help="As a share of the largest value.")] = 0.3,
    forecast: Annotated[bool, typer.Option(help="Run the forecasting experiment too.")] = True,
    output: Output = RESULTS,
    seeds: Seeds = 5,
    rivals: Rivals = True,
    device: Device = "auto",
    to: Fleet = None,
) -> None:
    """Classify noisy UCR sets (.tsv or .ts), and forecast them."""
    from ...replay.ucr import run_ucr

    def run(plan: "Plan") -> "Report":
        return run_ucr(folder, plan, only=only or (), noise=noise, forecast=forecast)

    _benchmark("ucr", run, output, to, seeds=seeds, rivals=rivals, device=device)


@replay.command()
def audio(
    folder: Folder,
    output: Output = RESULTS,
    seeds: Seeds = 5,
    rivals: Rivals = True,
    device: Device = "auto",
    to: Fleet = None,
) -> None:
    """Tell spoken words apart, from a folder of WAV files for each."""
    from ...replay.audio import run_audio

    _benchmark(
        "audio", lambda plan: run_audio(folder, plan), output, to, seeds=seeds, rivals=rivals, device=device
    )


@replay.command("cis-pd")
@with_read_options
def cis_pd(
    folder: Folder,
    read: ReadOptions,
    output: Output = RESULTS,
    seeds: Seeds = 5,
    rivals: Rivals = True,
    device: Device = "auto",
    to: Fleet = None,
) -> None:
    """The paper's Parkinson's settings and the BEAT-PD score, on a CIS-PD or REAL-PD folder."""
    from dataclasses import replace

    from ...replay.cis_pd import run_cis_pd
    from ...replay.diary_segments import read_studies
    from ...retrain.fitting import fit_severity_model

    def run(plan: "Plan") -> "Report":
        studies = read_studies(folder, read, plan.reduce, lambda share: plan.on_progress(share / 3))
        return run_cis_pd(
            studies,
            replace(plan, on_progress=lambda share: plan.on_progress((1 + 2 * share) / 3)),
            lambda windows, ratings, seed: fit_severity_model(
                windows, ratings, device=device, seed=seed, data={}
            ),
        )

    _benchmark("cis-pd", run, output, to, seeds=seeds, rivals=rivals, device=device)


def _benchmark(
    name: str, run: "Callable[[Plan], Report]", output: Path, to: str | None, **options: Any
) -> None:
    from contextlib import ExitStack

    from ...replay.baselines import rivals
    from ...replay.contest import Plan
    from ..console import note, progress

    if to is not None and not to.startswith("kafka://"):
        raise typer.BadParameter(f"a benchmark takes kafka://HOST:PORT, not {to!r}", param_hint="--to")
    if options["rivals"] and not rivals():
        note('MiniRocket and catch22 are left out. To have them, run: pip install ".[bench]"')
    output.mkdir(parents=True, exist_ok=True)  # fail now, not after the work
    with ExitStack() as stack:
        if to is not None:
            from ..services import open_remote
            from ..settings import load_settings

            remote = stack.enter_context(
                open_remote(to.removeprefix("kafka://").rstrip("/"), load_settings())
            )
            options |= {"classify": remote.classify, "reduce": remote.reduce}
        report = run(Plan(on_progress=stack.enter_context(progress(f"Replaying {name}", 1)), **options))
    paths = report.write(output, name)
    print(report.text())
    note(f"Wrote {', '.join(map(str, paths))}")
