import base64
import csv
import io
import json
import os
import re
import shutil
from xml.etree import ElementTree

import pandas as pd
import pytest
from markdown_it import MarkdownIt

import codesign
import validate
from tests.oracles import mixed_problem, scalar_problem
from validate.report.junit import JunitCase, junit_xml
from validate.verdict import Verdict

AWKWARD = '=1+1 <b>x</b> & "q" $\\frac{ a_b|*c* [d](e) 50% #\x07'
NODES = {"state_node": [AWKWARD, "$\\bad{$", "節点", AWKWARD, "$\\bad{$"]}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    nodes = NODES | {"input_node": NODES["state_node"][:3]}
    result = validate.run(mixed_problem(name=AWKWARD, lan_price=5, sdn_price=4, **nodes), seed=3)
    return validate.write_report(result, tmp_path_factory.mktemp("report"))


@pytest.fixture
def browser(tmp_path):
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        (pytest.fail if os.environ.get("REQUIRE_BROWSER") else pytest.skip)(
            "chromium and chromedriver are not on PATH, so the report was not opened in a browser"
        )
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = binary
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"  # Chromium does not start as root with it
    for flag in flags.split():
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium


# The share of each image's pixels that are not white.
INK = """
return [...document.images].map(image => {
  const canvas = Object.assign(document.createElement("canvas"), {width: 200, height: 150});
  const context = canvas.getContext("2d");
  context.drawImage(image, 0, 0, 200, 150);
  const pixels = context.getImageData(0, 0, 200, 150).data;
  return pixels.filter((value, i) => i % 4 == 0 && value < 200 && pixels[i + 3]).length / 30000;
});
"""


def test_in_a_browser_every_figure_is_drawn_offline_and_fits_a_phone(browser, report):
    browser.get_log("performance")
    browser.get(report.as_uri())
    ink = browser.execute_script(INK)
    assert len(ink) == 13
    assert min(ink) > 0.005
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    urls = {
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in urls if not url.startswith("data:")} == {report.as_uri()}
    assert browser.find_element("css selector", ".lead strong").text == "PASS"
    assert "<b>x</b>" in browser.find_element("tag name", "h1").text
    phone = {"width": 375, "height": 700, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    assert browser.execute_script("return document.documentElement.scrollWidth") == 375


def test_labels_stay_text_in_the_page_and_its_figures(report):
    page = report.read_text()
    assert "<b>x" not in page
    assert "&lt;b&gt;x" in page
    figures = [base64.b64decode(data) for data in re.findall(r'svg\+xml;base64,([^"]+)', page)]
    texts = {text for svg in figures for text in ElementTree.fromstring(svg).itertext()}
    assert {"$\\bad{$", "節点"} <= texts


def test_the_page_ends_with_what_repeats_it(report):
    saved = validate.read_result(report.with_name("result.json"))["provenance"]
    footer = report.read_text().partition("<footer>")[2]
    assert saved["inputs_sha256"] in footer
    assert "seed=3" in footer
    assert f"scipy {saved['versions']['scipy']}" in footer


FRAME = pd.DataFrame({"case": [AWKWARD], "J": [-1 / 3], "big": [2e9], "none": [float("nan")]})


def test_csv_keeps_every_digit_and_starts_no_formula():
    row = next(csv.DictReader(io.StringIO(validate.format_table(FRAME, "csv"))))
    assert row["case"].startswith("'=1+1")
    assert float(row["J"]) == -1 / 3


def test_markdown_renders_a_label_as_its_own_text():
    html = MarkdownIt().enable("table").render(validate.format_table(FRAME, "markdown"))
    cell = ElementTree.fromstring(html).find("tbody/tr/td")
    assert (cell.text, len(cell)) == (AWKWARD[:-1], 0)


def test_latex_escapes_every_special_character():
    lines = validate.format_table(FRAME, "latex").splitlines()
    assert lines[:2] == [r"\begin{tabular}{lrrr}", r"\toprule"]
    label, *numbers = re.split(r"(?<!\\)&", lines[4])
    assert not re.search(r"[\\$_%#<>|]", re.sub(r"\\text\w+\{\}|\\[&%$#_{}]", "", label))
    assert [cell.strip() for cell in numbers] == ["$-0.3333333$", r"$2 \times 10^{9}$", r"\\"]


def test_junit_is_well_formed_and_inconclusive_is_no_pass():
    cases = [JunitCase(AWKWARD, AWKWARD, verdict, AWKWARD) for verdict in Verdict]
    suite = ElementTree.fromstring(junit_xml("suite", cases)).find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["3", "1", "1"]


def test_a_report_that_fails_leaves_the_earlier_one_whole(tmp_path, monkeypatch):
    validate.write_report(validate.converge(scalar_problem()), tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr("validate.report.figures.error_against_order", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        validate.write_report(validate.converge(scalar_problem(h=0.5)), tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    "fields", [{"tau_d": 0, "tau_o": 0}, {"K": 0, "A": -1}, {"K": 0}, {"K": -1}, {"Q": 0, "R": 0}]
)
def test_degenerate_loops_have_reports_too(tmp_path, fields):
    result = validate.verify(scalar_problem().replace(**fields))
    assert (result.verdict == "pass") == result.stable
    assert f"<strong>{result.verdict}<" in validate.write_report(result, tmp_path).read_text()


def test_a_result_without_its_problem_asks_for_it(tmp_path):
    with pytest.raises(codesign.InputError, match="problem="):
        validate.write_report(codesign.h2_cost(scalar_problem()), tmp_path)
