"""The docs name every command, flag and warning, and their examples run."""

import re
import shlex
from pathlib import Path

import pytest
from typer.main import get_command

from r2p_cli.cli.main import app

ROOT = Path(__file__).parents[1]
PAGES = [
    *sorted(ROOT.glob("*.md")),
    ROOT / "sample_data" / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
]


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", read(page), re.DOTALL)


def flags_of(command):
    return {flag for parameter in command.params for flag in parameter.opts if flag[0] == "-"}


@pytest.fixture
def samples(r2p, tmp_path):
    (tmp_path / "sample_data").symlink_to(ROOT / "sample_data")
    return r2p("fit", "sample_data/trial.csv", "--treatment", "arm", "--outcome", "bp_change")


def test_every_command_and_flag_is_documented():
    general, *sections = read("docs/commands.md").split("\n## ")
    about = {section.partition("\n")[0]: section for section in sections}
    main = get_command(app)
    for name, command in {"": main, **main.commands}.items():
        own = about.get(name, "") + (about["fit"] if name == "init" else "")
        named = set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", general + own))
        assert flags_of(command) <= named, name


def test_every_warning_is_documented():
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("r2p_cli/**/*.py"))
    codes = set(re.findall(r'(?:Notice|Finding)\(\s*"(\w+)"', source))
    assert len(codes) > 30
    assert codes <= set(re.findall(r"`(\w+)`", read("docs/warnings.md")))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)]+)\)", read(page)):
        path, _, anchor = target.partition("#")
        linked = page.parent / path if path else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(linked), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def assert_shows(shown, printed):
    """Each stretch between "..." lines. Library versions move the last digit of a figure."""
    tokens = re.compile(r"[-+]?\d[\d,]*\.?\d*|[A-Za-z_]{2,}").findall
    real = tokens(printed)

    def agrees(ours, theirs):
        if ours[-1].isdigit() and theirs[-1].isdigit() and "," not in ours + theirs:
            return float(ours) == pytest.approx(float(theirs), abs=0.15, rel=0.05)
        return ours == theirs

    for part in map(tokens, shown.split("\n...\n")):
        starts = range(len(real) - len(part) + 1)
        assert any(all(map(agrees, part, real[at:])) for at in starts), " ".join(part)


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_output_shown_is_what_the_commands_print(page, samples, r2p):
    printed = samples.out
    for language, block in re.findall(r"```(\w+)\n(.*?)```", read(page), re.DOTALL):
        if language == "text":
            assert_shows(block, printed)
        elif block.startswith("r2p "):
            runs = [r2p(*shlex.split(line, comments=True)[1:]) for line in block.splitlines()]
            assert [run.code for run in runs] == [0] * len(runs)
            printed = runs[0].out


@pytest.mark.parametrize("page", ["docs/commands.md", "docs/reports.md", "sample_data/README.md"])
def test_the_examples_run(page, samples, r2p):
    lines = [
        line
        for block in blocks(page, "sh")
        for line in block.splitlines()
        if line.startswith("r2p ")
    ]
    assert lines
    for line in lines:
        assert r2p(*shlex.split(line, comments=True)[1:]).code == 0, line
    for block in blocks(page, "python"):
        exec(block, {})


def test_the_cron_line_is_silent_while_the_result_holds(samples, r2p):
    Path("latest.csv").symlink_to("sample_data/trial_next_year.csv")
    arguments = re.search(r"^0 6 .*bin/r2p (.*)", read("docs/automation.md"), re.MULTILINE)[1]
    assert vars(r2p(*arguments.split())) == {"code": 0, "out": "", "err": ""}
    assert "The result holds" in Path("status.html").read_text(encoding="utf-8")
