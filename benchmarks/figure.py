"""The manual's pictures, from the `grid` example's best design.

Writes reports/convergence.png and, with `chromium` on PATH, reports/report.png.
"""

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import codesign
import validate
from benchmarks.common import REPORTS
from codesign.figures import render

_OFFLINE = ("--disable-background-networking", "--disable-component-update", "--no-first-run")


def photograph(result: object, target: Path) -> None:
    """Save the first screen of the result's report."""
    with TemporaryDirectory() as scratch:
        validate.write_report(result, Path(scratch, "out"))
        browser = ["chromium", "--headless", "--no-sandbox", "--hide-scrollbars", *_OFFLINE]
        browser += [f"--user-data-dir={scratch}/profile", "--window-size=900,556"]
        page = Path(scratch, "out", "report.html").as_uri()
        subprocess.run([*browser, f"--screenshot={target}", page], check=True, capture_output=True)


if __name__ == "__main__":
    verification = validate.run(codesign.example("grid")).verification
    (REPORTS / "convergence.png").write_bytes(render(verification.plot, "png")[0])
    photograph(verification, REPORTS / "report.png")
