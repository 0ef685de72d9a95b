"""The `workbench` command."""

from typing import Any

import click

from .._errors import WorkbenchError


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except (WorkbenchError, OSError) as error:
            if isinstance(error, BrokenPipeError):
                raise
            raise click.ClickException(str(error)) from None


@click.group(cls=_Commands)
@click.version_option(package_name="petri-workbench")
def main() -> None:
    """Reliability models whose delays are not exponential."""
