"""How a command reads its arguments, and its help: plain, with the options grouped by topic."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand

from r2p_cli.cli.common import REPEATED
from r2p_cli.urls import without_url_secrets


class GroupedHelp(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        try:
            ctx.meta[REPEATED] = self._repeated(ctx, args)
            return super().parse_args(ctx, args)
        except Exception as error:  # a usage error repeats the argument, which may be a URL
            if isinstance(message := getattr(error, "message", None), str):
                error.message = without_url_secrets(message)  # type: ignore[attr-defined]
            raise

    def _repeated(self, ctx: Any, args: list[str]) -> list[str]:
        """The flags that take one value and were given several. The last of those counts."""
        order = self.make_parser(ctx).parse_args(list(args))[2]
        single = [p.opts[0] for p in order if not (p.multiple or getattr(p, "is_flag", False))]
        return [flag for flag, count in Counter(single).items() if count > 1]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        topics: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                fallback = "Arguments" if parameter.param_type_name == "argument" else "General"
                topic = getattr(parameter, "rich_help_panel", None) or fallback
                topics.setdefault(topic, []).append(record)
        for topic, records in topics.items():
            with formatter.section(topic):
                formatter.write_dl(records, col_max=24)
