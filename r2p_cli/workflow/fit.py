"""The main job: from a table to a model."""

from r2p_cli import threads
from r2p_cli.command import Command
from r2p_cli.estimators.registry import check_choice
from r2p_cli.options import FitOptions, thread_count
from r2p_cli.progress import SILENT, Progress
from r2p_cli.tables.table import Table
from r2p_cli.workflow.stages.describe import Described, describe
from r2p_cli.workflow.stages.grow import grow
from r2p_cli.workflow.stages.infer import infer
from r2p_cli.workflow.stages.read import read_study
from r2p_cli.workflow.stages.score import score


def fit_table(
    table: Table, options: FitOptions, progress: Progress = SILENT, command: Command | None = None
) -> Described:
    """Python has no `command`."""
    check_choice(options.estimator)
    with threads.limited(thread_count(options.threads)):
        progress("Reading and checking the table")
        study = read_study(table, options)
        scored = score(table, study, options, progress=progress)
        progress("Growing the tree")
        found = grow(scored)
        progress("Computing effects and intervals")
        results = infer(table, scored, found, options, progress)
        return describe(table, scored.outcomes[0], results, options, command)
