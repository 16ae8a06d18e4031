"""Commands that are imported when they are asked for."""

from importlib import import_module
from typing import Any

import click


class Commands(click.Group):
    """A group whose commands are modules of `commands/`, listed in the given order."""

    def __init__(self, *arguments: Any, modules: dict[str, str], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.modules = modules

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.modules)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.modules:
            return None
        command: click.Command = import_module(f"urbanlas.cli.commands.{self.modules[cmd_name]}").command
        command.name = cmd_name
        return command
