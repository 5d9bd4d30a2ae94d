"""An earlier release's package, taken from git."""

import compileall
import subprocess
from pathlib import Path


def unpack(commit: str, folder: Path) -> None:
    archive = ["git", "-C", str(Path(__file__).parents[1]), "archive", commit, "r2p_cli"]
    packed = subprocess.run(archive, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=packed, check=True)
    compileall.compile_dir(folder, quiet=1)
