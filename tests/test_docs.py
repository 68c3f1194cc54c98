"""The manual's examples, run as they are printed."""

import doctest
import importlib
import re
import socket
from pathlib import Path

import pytest

import lfc_rt

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "deploy/README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


def test_the_tutorial(cli, spawn, monkeypatch):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        port = unused.getsockname()[1]
    printed = {}
    for line in "".join(blocks("docs/tutorial.md", "sh")).splitlines():
        program, _, arguments = line.partition(" ")
        if program == "cd":
            monkeypatch.chdir(arguments)
            rig = Path("rig.toml")
            rig.write_text(rig.read_text().replace("127.0.0.1:5020", f"127.0.0.1:{port}"))
        elif arguments.startswith("plant"):
            assert spawn(arguments, cwd=Path.cwd()).stdout.readline().startswith("listening")
        else:
            result = cli(arguments)
            assert result.status == 0, (line, result.err)
            printed[arguments.split()[0]] = result.out
    assert list(printed) == ["init", "probe", "simulate", "tune", "run", "replay", "report"]
    assert "bit for bit" in printed["replay"]
    assert lfc_rt.load_gains("gains.toml").tuned["cost"] == pytest.approx(1.1, abs=0.05)
    signal = lfc_rt.replay("first").summary()["signals"]["f1"]
    assert (signal["min"], signal["final"]) == (
        pytest.approx(-0.2, abs=0.07),
        pytest.approx(0, abs=0.02),
    )
    assert "predicted" in Path("first/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("page", "leaves"),
    [
        ("README.md", "gains.toml"),
        ("docs/library.md", "first"),
        ("docs/reports.md", "comparison.html"),
    ],
)
def test_the_python_examples(tmp_path, monkeypatch, page, leaves):
    monkeypatch.chdir(tmp_path)
    (example,) = blocks(page, "python")
    exec(example, {})
    assert (tmp_path / leaves).exists()


def test_the_example_files(tmp_path):
    (study,), (gains,) = blocks("docs/studies.md", "toml"), blocks("docs/files.md", "toml")
    (tmp_path / "study.toml").write_text(study)
    (tmp_path / "gains.toml").write_text(gains)
    (tmp_path / "more.toml").write_text(study + blocks("docs/tuning.md", "toml")[0])
    assert lfc_rt.simulate(tmp_path / "study.toml", case="weak-tie").stable
    assert lfc_rt.simulate("nonreheat", tmp_path / "gains.toml").stable
    assert lfc_rt.load_study(tmp_path / "more.toml").grid.tuning.controller == "tid"


def test_the_page_of_laws_names_every_parameter_and_term():
    text = (ROOT / "docs/laws.md").read_text(encoding="utf-8")
    for law in (lfc_rt.PI, lfc_rt.PID, lfc_rt.TID, lfc_rt.DualPI, lfc_rt.Fuzzy):
        assert not [name for name in (*law.declared, *law.term_names) if f"`{name}`" not in text]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(
        r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_examples_in_docstrings():
    sources = [
        path for path in ROOT.glob("lfc_rt/**/*.py") if ">>>" in path.read_text(encoding="utf-8")
    ]
    assert sources
    for path in sources:
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        assert doctest.testmod(importlib.import_module(name)).failed == 0, name
