"""The manual's commands and snippets run, and its links and names exist."""

import os
import pkgutil
import re
import shlex
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

import hil
import tutorials
from helpers import ROOT, SMALL, run_hil, write_campaign
from hil.cli.main import app

PAGES = sorted((ROOT / "docs").glob("*.md"))
EXTRAS = "h5netcdf|openpyxl|hypothesis|playwright|pytest"


def blocks(page):
    return re.findall(
        r"^```(\w+) ?(\S*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
@pytest.mark.filterwarnings(
    "ignore::hil.HilWarning",
    "ignore:mykit.py has no:hil.BenchWarning",
    "ignore:the reference pair's spectrum:hil.BenchWarning",
)
def test_page_runs(page, monkeypatch, capsys):
    monkeypatch.syspath_prepend(".")
    printed = ""
    for language, name, text in blocks(page):
        last_printed, printed = printed, ""
        if name:
            Path(name).write_text(text, encoding="utf-8")
        elif language == "sh":
            for program, *arguments in map(shlex.split, text.splitlines()):
                assert program == "hil"
                result = CliRunner().invoke(app, arguments)
                assert result.exit_code == 0, (result.output, result.exception)
                printed += result.stdout
        elif language == "python":
            assert not re.search(EXTRAS, text)
            exec(text, {})
            printed = capsys.readouterr().out
        elif language == "text" and last_printed and page.name in tutorials.PAGES:
            assert words(last_printed) <= words(text), "run tools/tutorials.py"


def words(text):
    """Numbers may differ a little from one run to the next, and flags with them."""
    return set(re.findall(r"[A-Za-z_]{2,}", text)) - {flag.name.lower() for flag in hil.Flag}


def test_every_page_is_in_the_site_the_overview_and_the_readme():
    for listing in ("mkdocs.yml", "docs/index.md", "README.md"):
        listed = set(re.findall(r"[\w-]+\.md", (ROOT / listing).read_text(encoding="utf-8")))
        assert listed | {"index.md"} == {page.name for page in PAGES}


def test_the_listed_messages_are_in_the_code():
    packages = ("hil", "campaigns", "drivers", "model")
    source = "".join(path.read_text("utf-8") for each in packages for path in (ROOT / each).rglob("*.py"))
    joined = re.sub(r'"\s*\n\s*f?"', "", source)
    listed = re.findall(r"^\| `(.*?)` \|", (ROOT / "docs/messages.md").read_text("utf-8"), re.MULTILINE)
    assert len(listed) > 20
    assert [message for message in listed if message not in joined] == []


def test_the_help_has_groups_and_examples_whose_flags_exist():
    overview = CliRunner().invoke(app, ["--help"]).stdout
    assert re.search(r"^Measure:\n  sweep ", overview, re.MULTILINE)
    examples = 0
    for name in re.findall(r"^  ([a-z]+)  ", overview, re.MULTILINE):
        options, _, shown = CliRunner().invoke(app, [name, "--help"]).stdout.partition("  Example")
        examples += shown.count(f"hil {name} ")
        assert all(flag in options for flag in re.findall(r"--[a-z-]+", shown))
    assert examples >= 15


@pytest.mark.parametrize(
    ("sampling", "time"), [("full", "24 hours"), ("survey", "15 minutes"), ("quick", "4 minutes")]
)
def test_check_gives_the_readmes_chamber_time(sampling, time):
    printed = CliRunner().invoke(app, ["check", write_campaign("c.yaml", {"sampling": sampling})]).stdout
    assert re.findall(r"[\d.]+ (?:s|minutes|hours)\b", printed) == [time]
    assert time in " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())


def test_the_citation_has_this_version():
    assert f"version: {hil.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


@pytest.mark.slow
def test_readme_demo():
    command = blocks(ROOT / "README.md")[0][2].split("&&")[-1]
    output = run_hil(*shlex.split(command)[1:]).stdout
    assert "6,456,681 beam pairs" in output
    truth, neighborhood, pairwise = map(
        float, re.search(r"^nu_squared +(\S+) +(\S+) +(\S+)", output, re.MULTILINE).groups()
    )
    assert neighborhood < 15
    assert pairwise == pytest.approx(truth, rel=0.05)
    assert "PASS" in Path("hil-demo/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_documented_driver_is_found_through_its_entry_point():
    files = {name: text for _, name, text in blocks(ROOT / "docs/drivers.md")}
    Path("site").mkdir()
    Path("site/mylab.py").write_text(files["mylab.py"])
    ((group, points),) = tomllib.loads(files["pyproject.toml"])["project"]["entry-points"].items()
    Path("site/mylab-1.dist-info").mkdir()
    Path("site/mylab-1.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: mylab\nVersion: 1\n")
    Path("site/mylab-1.dist-info/entry_points.txt").write_text(f"[{group}]\neven = {points['even']}\n")
    with hil.emulate(SMALL) as emulator:
        campaign = emulator.campaign.with_changes({"bench": {"attenuator": {"driver": "even"}}})
        arguments = [
            "calibrate",
            write_campaign("c.yaml", campaign.as_dict()),
            "-o",
            "cal.yaml",
            "--yes",
            "--steps",
            "0,10,15",
        ]
        assert "no driver 'even'" in run_hil(*arguments, expect=2).stderr
        assert (
            "only 2 dB steps"
            in run_hil(*arguments, expect=1, env={**os.environ, "PYTHONPATH": "site"}).stderr
        )
        assert not any(emulator.state.values())


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.stem)
def test_links_and_names_exist(page):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]+)#?([^)]*)\)", text):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE
            )
            assert anchor in [
                re.sub(r"[.',:]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
    for name in re.findall(r"`((?:hil|model|drivers|campaigns|sim_backends|tests|tools)/[\w./]*)`", text):
        assert (ROOT / name).exists()
    for name in re.findall(r"`((?:hil|model)\.[\w.]+)`", text):
        if not re.fullmatch(r"hil\.(arrays|generators|analyzers|sounders|attenuators|sensors)", name):
            assert pkgutil.resolve_name(name)
