"""An option is declared once."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import r2p_cli

LAST_FIELD = "    study: StudyPlan | None = None\n"
NEW_FIELD = '    knot_count: Annotated[int, Flag(METHOD, "N", "The knots.", Whole(1, 9))] = 3\n'
USES = """
import r2p_cli
from r2p_cli.cli.main import app

def command(line):
    app(line.split(), standalone_mode=False)

command("fit --help")
command("init --help")
for use in (
    lambda: command("fit rows.csv --treatment t --outcome y --knot-count 10"),
    lambda: command("fit rows.csv --study study.toml"),
    lambda: r2p_cli.fit("rows.csv", "t", "y", knot_count=12),
):
    try:
        use()
    except r2p_cli.InputError as error:
        print(error)
"""


@pytest.mark.slow
def test_one_new_field_is_a_flag_a_key_of_the_study_file_and_an_argument(tmp_path):
    options = shutil.copytree(Path(r2p_cli.__file__).parent, tmp_path / "r2p_cli") / "options.py"
    options.write_text(options.read_text().replace(LAST_FIELD, NEW_FIELD + LAST_FIELD))
    (tmp_path / "rows.csv").write_text("t,y\n0,1\n1,2\n")
    (tmp_path / "study.toml").write_text('treatment = "t"\noutcome = "y"\nknot-count = 11\n')
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    printed = subprocess.check_output(
        [sys.executable, "-c", USES], cwd=tmp_path, env=environment, text=True
    )
    assert " ".join(printed.split()).count("--knot-count N The knots. [default: 3]") == 2
    assert printed.splitlines()[-3:] == [
        f"--knot-count must be a whole number from 1 to 9, not {given}." for given in (10, 11, 12)
    ]
