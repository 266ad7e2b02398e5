"""A view as one self-contained HTML file, and its figures as files."""

import base64
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from codesign.errors import InputError
from codesign.figures import render
from validate.report.tables import HEADINGS, cells, numeric_columns, printable, show
from validate.report.views import View


class Page:
    """It asks the view for its sections once. `notes` are about the input."""

    def __init__(self, view: View[Any], notes: Sequence[str] = ()) -> None:
        if not view.title:
            raise InputError(f"there is no report for a {type(view.result).__name__}")
        self.view, self.notes, self.sections = view, notes, list(view.sections())
        self.standing = view.standing()
        self.plots = [plot for section in self.sections for plot in section.plots]
        self.tables = [self.standing] if self.standing else []
        self.tables += [
            table for section in self.sections for table in section.tables if table.name
        ]

    def images(self, *forms: str) -> dict[str, bytes]:
        """Each figure in each form, by the name of its file."""
        return {
            f"{plot.name}.{form}": image
            for plot in sorted(self.plots, key=lambda plot: plot.late)
            for form, image in zip(forms, render(plot.draw, *forms), strict=True)
        }

    def html(self, provenance: Mapping[str, object], images: Mapping[str, bytes]) -> str:
        svgs = {p.name: base64.b64encode(images[f"{p.name}.svg"]).decode() for p in self.plots}
        return _template().render(page=self, view=self.view, provenance=provenance, images=svgs)


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("validate.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        cells=cells, numeric_columns=numeric_columns, show=show, text=printable
    )
    environment.globals.update(headings=HEADINGS)
    return environment.get_template("report.html")
