"""How long work says what it is doing. This base shows nothing."""


class Progress:
    def __call__(self, stage: str) -> None:
        """A stage of unknown length begins."""

    def advance(self, share: float) -> None:
        """That share of a pass over the table is done."""


SILENT = Progress()
