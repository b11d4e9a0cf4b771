"""The examples in the README and in docs/ are run, page by page and in order, beside a copy of sample_data/.

- `sh` block: each line that starts with `harmonix ` must exit with 0, or with N if it ends in `# exits N`.
  `> FILE` works; pipes do not. Other lines are passed over.
- `toml` block that starts with `# NAME.toml`: saved under that name.
- `python` block: executed; the blocks of a page share their variables.
- The examples of each --help are run as a page of their own.

Give a block another language, such as `text`, to keep it from running.
"""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

from harmonix.cli.app import COMMANDS
from harmonix.tables import SCHEMAS

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture
def run_lines(cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)

    def run(text):
        lines = re.findall(r"^ *harmonix (.*)", text.replace("\\\n", " "), re.MULTILINE)
        for line in lines:
            words = shlex.split(line, comments=True)
            redirected = words[-2:-1] == [">"]
            result = cli(*(words[:-2] if redirected else words))
            status = re.search(r"# exits (\d)", line)
            assert result.exit_code == (int(status[1]) if status else 0), f"{line}\n{result.stderr}"
            if redirected:
                Path(words[-1]).write_bytes(result.stdout_bytes)
        return len(lines)

    return run


@each_page
def test_examples_run(page, run_lines):
    variables = {}
    for language, code in re.findall(
        r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    ):
        if language == "sh":
            run_lines(code)
        elif language == "python":
            exec(code, variables)
        elif language == "toml" and (name := re.match(r"# (\S+\.toml)\n", code)):
            Path(name[1]).write_text(code, encoding="utf-8")


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_every_help_has_examples_that_run(command, cli, run_lines):
    text = cli(*command.split(), "--help").stdout
    assert run_lines(re.split("Examples?:", text)[-1]) > 0


def test_command_reference_is_current():
    reference = runpy.run_path(str(ROOT / "scripts" / "command_reference.py"))["reference"]
    assert (ROOT / "docs" / "commands.md").read_text("utf-8") == reference(), "run `make docs`"


@each_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("table", SCHEMAS)
def test_every_column_is_described(table):
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert [name for name in (table, *SCHEMAS[table]) if f"`{name}`" not in text] == []
