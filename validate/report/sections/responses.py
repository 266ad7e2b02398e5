"""Each response as a row, a figure and a time series."""

from collections.abc import Sequence

from codesign.base import frame_of
from simulate import Response, ResponseStatus
from validate.checks import limit_checks
from validate.report.sections.parts import Plot, Section, Table, stems
from validate.verdict import Verdict

_MOST_DRAWN = 12  # chosen
_FIGURES = ("peak", "overshoot", "peak_u", "settling_time")
_HEADINGS = {"name": "scenario", "peak_u": "peak input", "settling_time": "settling time"}
_HOW_TO_READ = (
    "Each figure shows the watched signals beside the open loop's, above the inputs. The grey "
    "strip is the band of settling, and a red line is a limit. There is no noise."
)


def responses_table(rows: Sequence[Response]) -> Table:
    frame = frame_of(rows).drop(columns="linear")
    frame["time_at_limit"] = [max(row.time_at_limit, default=None) for row in rows]
    points = any(row.point is not None for row in rows)
    if points:
        frame["point"] = [row.point or "nominal" for row in rows]
    figures = (key for key in (*_FIGURES, "time_at_limit", "departure") if frame[key].notna().any())
    drawn = ["runs"] * any(row.seed is not None for row in rows)
    columns = ["name", *["point"] * points, "status", *figures, *drawn]
    headings = _HEADINGS | {"time_at_limit": "time at u_max"}
    return Table("responses", "Responses", frame, columns, headings=headings)


def response_sections(rows: Sequence[Response]) -> list[Section]:
    """Where there are too many to draw, those in trouble come first."""
    if not rows:
        return []
    names = stems("response", (row.title for row in rows))
    series = {stem: row for stem, row in zip(names, rows, strict=True) if row.series}
    drawn = set(sorted(series, key=lambda stem: _is_sound(series[stem]))[:_MOST_DRAWN])
    plots = [
        Plot(stem, f"{row.message} Its series is in {stem}.csv.", row.plot, wide=True)
        for stem, row in series.items()
        if stem in drawn
    ]
    tables = [responses_table(rows)] + [
        Table(stem, row.title, row.series.to_frame(), columns=(), csv_only=True)
        for stem, row in series.items()
        if row.series
    ]
    text = [_HOW_TO_READ] * bool(plots)
    if len(plots) < len(series):
        text.append(f"Only {len(plots)} of the {len(series)} are drawn. Each has its CSV file.")
    return [Section("Responses", text, plots, tables)]


def _is_sound(row: Response) -> bool:
    kept = all(check.verdict is Verdict.PASS for check in limit_checks([row], row.runs))
    return kept and row.status is ResponseStatus.SETTLED
