"""Help pages that group options under topics, and end with an example."""

from collections.abc import Callable
from typing import Any

import click


class TopicOption(click.Option):
    """An option that the help lists under the heading `topic`."""

    def __init__(self, *arguments: Any, topic: str, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.topic = topic


class TopicCommand(click.Command):
    """A command whose help lists its options by topic."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write one section per topic, in the order of each topic's first option."""
        by_topic: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if not isinstance(parameter, click.Option):
                continue
            record = parameter.get_help_record(ctx)
            if record:  # a hidden option has none
                topic = getattr(parameter, "topic", "Other")
                by_topic.setdefault(topic, []).append(record)
        for topic, records in by_topic.items():
            with formatter.section(topic):
                formatter.write_dl(records)


def make_topic_option(topic: str, *names: str, **settings: Any) -> Callable[..., Any]:
    """Return a `click.option` decorator whose option the help lists under `topic`."""
    return click.option(*names, cls=TopicOption, topic=topic, **settings)


def format_example(arguments: str) -> str:
    """Return an epilog that shows the command with `arguments`.

    Its backspace keeps click from wrapping it.
    """
    return f"\b\nExample:\n  sigtron-bench {arguments}"
