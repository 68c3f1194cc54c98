"""The page, and the command that writes it."""

import base64
import json
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from lfc_rt.errors import InputError
from lfc_rt.reporting.report import report
from tests.lfc_rt.reporting.folders import Recorded

COMMAND = """
import sys, typer
from lfc_rt.cli.report import report
try:
    typer.run(report)
finally:
    assert not {"numba", "matplotlib.pyplot"} & set(sys.modules)
"""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.sources = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)

    def figure_texts(self):
        images = [source.removeprefix("data:image/svg+xml;base64,") for source in self.sources]
        trees = [ElementTree.fromstring(base64.b64decode(image, validate=True)) for image in images]
        return {text for tree in trees for text in tree.itertext()}


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_page_stands_alone_and_names_stay_text(tmp_path):
    names = ("_$\\frac{$", '<script>"a,b', "北京 &amp;")
    folder = Recorded(50, names).save(tmp_path / "<b>run")
    event = {"time": 0.2, "event": "<i>\x01", "message": "</td><script>\ud800"}
    (folder / "events.jsonl").write_text(json.dumps(event) + "\n")
    (folder / "gains.toml").write_text("# </pre><script>")
    assert report([folder]) == folder / "report.html"

    page = Page(folder / "report.html")
    assert not page.tags & {"script", "b", "i", "link"}
    assert {f"Δf, {name} (Hz)" for name in names} | {"# </pre><script>"} <= set(page.texts)
    labels = {"Δf (Hz)", "Tie error (pu)", "ACE (pu)", "Command (pu)", "I term (pu)", "Cycles"}
    assert {*names, *labels, "<i>?"} <= page.figure_texts()


def test_the_command_compares_folders_without_loading_the_compiler(tmp_path):
    first = Recorded(40).save(tmp_path / "first", kind="replay")
    Recorded(0).save(tmp_path / "empty", finished=False)
    arguments = ["first", "empty", "-o", "out/both.html", "--figures", "figures", "--json"]
    printed = subprocess.check_output([sys.executable, "-c", COMMAND, *arguments], cwd=tmp_path)
    summary, recorded = json.loads(printed), json.loads((first / "summary.json").read_text())

    assert [run["itae"] for run in summary["runs"]] == [recorded["itae"], None]
    assert "There are no samples." in summary["runs"][1]["remarks"]
    assert {"first", "empty", f"{recorded['itae']:.5g}"} <= set(
        Page(tmp_path / "out/both.html").texts
    )
    saved = {path.name for path in (tmp_path / "figures").iterdir()}
    assert {"response.svg", "response.png", "1-timing.svg"} <= saved
    assert len(saved) == len(summary["figures"])


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("rows", [0, 1, 5])
def test_a_run_without_a_good_sample_has_a_page_and_no_costs(tmp_path, rows):
    recorded = Recorded(rows)
    recorded.refuse(slice(None))
    page = Page(report(recorded.save(tmp_path / "run", finished=False)))
    assert page.texts.count("–") == 5
    assert "unfinished" in page.texts


def test_only_a_page_is_ever_overwritten(tmp_path):
    folder = Recorded(0).save(tmp_path / "run")
    with pytest.raises(InputError, match="not overwritten"):
        report([folder], folder / "run.json")
    with pytest.raises(InputError, match="not empty"):
        report([folder], figures=folder)
    assert report([folder]).read_bytes() == report([folder]).read_bytes()
