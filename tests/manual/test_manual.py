"""The manual's examples run, its links lead somewhere, and it covers what is public."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import sounder_ctl
from sounder_ctl.cli.app import COMMANDS
from sounder_ctl.schema.campaign import Campaign

ROOT = Path(__file__).parents[2]
PAGES = {page.name: page for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md"))}
TEXTS = {name: page.read_text(encoding="utf-8") for name, page in sorted(PAGES.items())}


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", TEXTS[name], re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("name", [name for name in TEXTS if blocks(name, "console")])
def test_a_pages_commands_run_in_an_empty_folder(sounder, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    for file, text in re.findall(
        r"Save this as `(.+?)`.*?```\w*\n(.*?)```", TEXTS[name], re.DOTALL
    ):
        Path(file).write_text(text, encoding="utf-8")
    lines = re.findall(r"^\$ sounder (.*)", "".join(blocks(name, "console")), re.MULTILINE)
    assert lines
    for line in lines:
        result = sounder(*shlex.split(line))
        assert result.code == 0, f"sounder {line}\n{result.err}"


def test_the_python_example_runs(tmp_path):
    (example,) = blocks("python.md", "python")
    printed = subprocess.check_output([sys.executable, "-c", example], cwd=tmp_path, text=True)
    _, loss_db, db_per_km = map(float, printed.split())
    assert loss_db == pytest.approx(108, abs=1) and db_per_km == pytest.approx(0.96, abs=0.05)


def test_the_rig_and_campaign_examples_load(tmp_path):
    (path := tmp_path / "example.toml").write_text(blocks("rig-file.md", "toml")[0])
    assert sounder_ctl.load_rig(path).radio.tx_power_dbm == -1.87
    path.write_text(blocks("field-day.md", "toml")[0])
    assert len(Campaign.load(path).site) == 2


@pytest.mark.parametrize("name", TEXTS)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", TEXTS[name]):
        page = PAGES[name].parent / target if target else PAGES[name]
        assert page.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_every_command_page_and_public_name_is_in_the_manual():
    assert [name for name in COMMANDS.names() if f"| `{name}` |" not in TEXTS["commands.md"]] == []
    assert [name for name in TEXTS if name not in f"README.md {TEXTS['README.md']}"] == []
    assert [n for n in sounder_ctl.__all__ if not re.search(rf"\b{n}\b", TEXTS["python.md"])] == []


def test_a_command_from_python_raises_in_place_of_exiting():
    with pytest.raises(sounder_ctl.InputError, match="--rig"):
        sounder_ctl.command("point")
    with pytest.raises(sounder_ctl.InputError, match="Did you mean 'point'"):
        sounder_ctl.command("pont")
