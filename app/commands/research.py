"""`tremorline train`, `evaluate`, `forecast` and `explain`: Motion Code on a user's own series."""

import math
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...replay.dataset import Align

if TYPE_CHECKING:
    from ...model import MotionCode
    from ...replay.series_tables import Columns

app = typer.Typer()

PICTURES = ("png", "svg", "pdf")
FORMATS = "a .tsv, .ts, .csv or .xlsx file, a folder of WAV folders, or a UCR or CIS-PD folder"


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"


def _column(description: str, *flags: str) -> Any:
    return typer.Option(*flags, help=description, metavar="NAME", rich_help_panel="Columns of a table")


def _fitting(description: str, *flags: str, **limits: Any) -> Any:
    return typer.Option(*flags, help=description, rich_help_panel="Fitting", **limits)


Data = Annotated[Path, typer.Argument(help=f"Labelled series: {FORMATS}.", metavar="DATA")]
LabelColumn = Annotated[str | None, _column("The class, if not called label or class.")]
IdColumn = Annotated[str | None, _column("The series, if not called series or id.")]
TimeColumn = Annotated[str | None, _column("The time, if not called time or t.")]
GroupColumn = Annotated[str | None, _column("Whose series it is, if not called subject, patient or speaker.")]
ValueColumns = Annotated[
    list[str] | None, _column("A column of values; repeat it for several.", "--value-column")
]
Paper = Annotated[bool, _fitting("Use the method exactly as published.", "--paper")]
Timestamps = Annotated[int, _fitting("Informative timestamps for each class.", min=1, max=256)]
Components = Annotated[int, _fitting("Terms of each class's kernel.", min=1, max=32)]
Alignment = Annotated[
    Align, _fitting("Keep times as they are, start each series at 0, or stretch it to 0-1.")
]
Device = Annotated[str, _fitting("auto, cpu or cuda.")]
Seed = Annotated[int, _fitting("Seeds the fit and the folds.", min=0)]


def _columns(
    label: str | None, name: str | None, time: str | None, group: str | None, values: list[str] | None
) -> "Columns":
    from ...replay.series_tables import Columns

    return Columns(label, name, time, group, tuple(values or ()))


def _unfitted(paper: bool, timestamps: int, components: int, device: str, seed: int) -> "MotionCode":
    from ...model import MotionCode

    model = MotionCode.paper() if paper else MotionCode()
    return model.set_params(
        n_timestamps=timestamps, n_components=components, device=device, random_state=seed
    )


def _check_output(output: Path, flag: str, *inputs: Path | None) -> None:
    if output.is_dir() or not output.parent.is_dir():
        raise typer.BadParameter(f"{output} must be a file in a folder that exists", param_hint=flag)
    if any(path is not None and path.resolve() == output.resolve() for path in inputs):
        raise typer.BadParameter(f"{output} is an input, and would be overwritten", param_hint=flag)


@app.command()
def train(
    data: Data,
    output: Annotated[Path, typer.Option("--output", "-o", help="The model file to write.")] = Path(
        "motion-code.model"
    ),
    paper: Paper = False,
    timestamps: Timestamps = 10,
    components: Components = 1,
    align: Alignment = Align.AS_IS,
    device: Device = "auto",
    seed: Seed = 0,
    label_column: LabelColumn = None,
    id_column: IdColumn = None,
    time_column: TimeColumn = None,
    group_column: GroupColumn = None,
    value_columns: ValueColumns = None,
) -> None:
    """Fit Motion Code to your own labelled series, and save it."""
    from .. import research
    from ..output import printable

    _check_output(output, "--output", data)
    columns = _columns(label_column, id_column, time_column, group_column, value_columns)
    model = _unfitted(paper, timestamps, components, device, seed)
    print(printable(research.train(data, columns, align, model, output)))


@app.command()
def evaluate(
    data: Data,
    model: Annotated[Path | None, typer.Option(help="A model file.", show_default="cross-validate")] = None,
    folds: Annotated[int, typer.Option(min=2, help="Folds of the cross-validation.")] = 5,
    output_format: Annotated[
        Format, typer.Option("--format", help="How to print the scores.")
    ] = Format.TABLE,
    predictions: Annotated[
        Path | None, typer.Option(help="Write each series' probabilities to this CSV.")
    ] = None,
    paper: Paper = False,
    timestamps: Timestamps = 10,
    components: Components = 1,
    align: Alignment = Align.AS_IS,
    device: Device = "auto",
    seed: Seed = 0,
    label_column: LabelColumn = None,
    id_column: IdColumn = None,
    time_column: TimeColumn = None,
    group_column: GroupColumn = None,
    value_columns: ValueColumns = None,
) -> None:
    """Test a model on labelled series, or cross-validate. Series without labels get predictions."""
    from ...replay.evaluation import cross_validate
    from .. import research
    from ..console import progress

    if predictions is not None:
        _check_output(predictions, "--predictions", data, model)
    columns = _columns(label_column, id_column, time_column, group_column, value_columns)
    unfitted = _unfitted(paper, timestamps, components, device, seed)
    if model is not None:
        _refuse_fitting_flags(unfitted, align)
        report, run = research.apply_model(model, data, columns)
    elif research.has_rated_segments(data):
        raise typer.BadParameter("for a CIS-PD folder give --model, or use `tremorline replay cis-pd`")
    else:
        series = research.load(data, columns, align)
        with progress("Cross-validating"):
            report, run = cross_validate(series, unfitted, folds)
    if predictions is not None:
        with predictions.open("w", encoding="utf-8", errors="replace", newline="") as file:
            research.write_predictions(run, file)
    if report is not None:
        print(report.json() if output_format is Format.JSON else report.text())
    elif predictions is None:
        research.write_predictions(run, sys.stdout)


def _refuse_fitting_flags(unfitted: "MotionCode", align: Align) -> None:
    if unfitted.get_params() != type(unfitted)().get_params() or align is not Align.AS_IS:
        raise typer.BadParameter(
            "a saved model is already fitted: leave out the fitting flags", param_hint="--model"
        )


@app.command()
def forecast(
    model: Annotated[Path, typer.Option(help="A model file from `tremorline train`.")],
    data: Annotated[
        Path | None, typer.Argument(help="Series to continue, each on its own.", metavar="[DATA]")
    ] = None,
    label: Annotated[
        str | None, typer.Option(help="Only this class; with DATA, take all to be of it.")
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option(min=1, max=100_000, help="Points ahead.", show_default="a quarter of the length"),
    ] = None,
    times: Annotated[str | None, typer.Option(help="These times instead.", metavar="T,T,...")] = None,
    label_column: LabelColumn = None,
    id_column: IdColumn = None,
    time_column: TimeColumn = None,
    group_column: GroupColumn = None,
    value_columns: ValueColumns = None,
) -> None:
    """Forecast each class, or continue each series of DATA, with uncertainty. Prints CSV."""
    from ...ingest.cells import parse_number
    from ...model import MotionCode
    from .. import research

    at = None if times is None else [parse_number(time) for time in times.split(",")]
    if at is not None and (steps is not None or not all(map(math.isfinite, at))):
        raise typer.BadParameter(
            "takes numbers such as 10,11,12.5, and no --steps beside it", param_hint="--times"
        )
    fitted = MotionCode.load(model)
    columns = _columns(label_column, id_column, time_column, group_column, value_columns)
    series = None if data is None else research.load_for(fitted, data, columns, "TEST")
    research.write_forecasts(fitted, series, label, at, steps)


@app.command()
def explain(
    data: Annotated[Path | None, typer.Argument(help=f"Series to draw: {FORMATS}.", metavar="[DATA]")] = None,
    model: Annotated[Path | None, typer.Option(help="A model file.", show_default="fit one to DATA")] = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="A .png, .svg or .pdf.")] = Path(
        "motion-code.png"
    ),
    until: Annotated[
        float | None, typer.Option(help="Draw the forecast up to this time.", metavar="T")
    ] = None,
    paper: Paper = False,
    timestamps: Timestamps = 10,
    components: Components = 1,
    align: Alignment = Align.AS_IS,
    device: Device = "auto",
    seed: Seed = 0,
    label_column: LabelColumn = None,
    id_column: IdColumn = None,
    time_column: TimeColumn = None,
    group_column: GroupColumn = None,
    value_columns: ValueColumns = None,
) -> None:
    """Draw each class's series, mean, uncertainty and informative timestamps, and print the last."""
    from ...model import MotionCode
    from .. import research

    kind = output.suffix.lower().lstrip(".")
    if kind not in PICTURES:
        raise typer.BadParameter(
            f"must end in .png, .svg or .pdf, not {output.name!r}", param_hint="--output"
        )
    _check_output(output, "--output", data, model)
    columns = _columns(label_column, id_column, time_column, group_column, value_columns)
    unfitted = _unfitted(paper, timestamps, components, device, seed)
    if model is not None:
        _refuse_fitting_flags(unfitted, align)
        fitted = MotionCode.load(model)
        series = None if data is None else research.load_for(fitted, data, columns, "TRAIN")
    elif data is not None:
        series = research.load(data, columns, align)
        fitted = research.fit(unfitted, series, align)
    else:
        raise typer.BadParameter("give DATA, --model, or both")
    research.explain(fitted, series, until, output, kind)
