"""Progress on a terminal: the stage, and a bar for each pass over the table."""

from rich import progress as rich
from rich.console import Console
from rich.progress_bar import ProgressBar as Bar
from rich.text import Text

from r2p_cli.progress import Progress

BAR_WIDTH = 24


class _Pass(rich.ProgressColumn):
    def render(self, task: rich.Task) -> Bar | Text:
        share = task.fields["share"]
        return Text() if share is None else Bar(1, share, BAR_WIDTH)


class ProgressBar(Progress):
    def __init__(self) -> None:
        self.display = rich.Progress(
            rich.SpinnerColumn("line"),
            rich.TextColumn("{task.description}", markup=False),
            rich.TimeElapsedColumn(),
            _Pass(),
            rich.TextColumn("{task.fields[percent]}"),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self._task = self.display.add_task("Starting", total=None, share=None, percent="")

    def __call__(self, stage: str) -> None:
        self.display.update(self._task, description=stage, share=None, percent="")

    def advance(self, share: float) -> None:
        shown, percent = (share, f"{share:.0%}") if share < 1 else (None, "")
        self.display.update(self._task, share=shown, percent=percent)
