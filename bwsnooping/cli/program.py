"""What all commands share: notices on standard error, errors without tracebacks, and help."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from typing import Any

import click

from bwsnooping.errors import BwsnoopingError, BwsnoopingWarning
from bwsnooping.report import words

ARGUMENTS_KEY = "bwsnooping.arguments"
SHOWN_KEY = "bwsnooping.shown"
"""In the context's `meta`: the warnings that the user has been shown so far."""
_INTERRUPTED = 130
_SECTIONS = ("Data", "Options", "Output", "Reading FILE")
# Quoted text is a user's own, and is passed over. The rest is name, name= or name=value.
_ARGUMENT = re.compile(
    r"""(?<!\w)'[^']*'|(?<![\w/\\.-])(?P<name>[a-z_]+)(?![\w/\\]|\.\w)"""
    r"""(?P<equals>=(?:["'](?P<quoted>[\w:-]+)["']|(?P<plain>[\w.+-]*\w)"""
    r"""|\((?P<pair>[\d.e+-]+, [\d.e+-]+)\))?)?"""
)


class Option(click.Option):
    """An option that help lists under a heading."""

    def __init__(self, *args: Any, section: str = "Options", **settings: Any) -> None:
        super().__init__(*args, **settings)
        self.section = section


class Command(click.Command):
    """A command whose warnings and errors reach the user as sentences about its flags."""

    def get_short_help_str(self, limit: int = 45) -> str:
        """The whole first sentence, which the list of commands wraps; click would cut it short."""
        return super().get_short_help_str(limit=200)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in _SECTIONS}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections[getattr(parameter, "section", "Options")].append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with self._notices(ctx.meta.setdefault(SHOWN_KEY, [])):
                return super().invoke(ctx)
        except BwsnoopingError as error:
            raise click.ClickException(self._with_flags(str(error))) from None
        except BrokenPipeError:
            # click ends quietly on this.
            raise
        except OSError as error:
            raise click.ClickException(words.printable(error)) from None
        except MemoryError:
            raise click.ClickException("Out of memory. Use fewer rows or a smaller grid.") from None
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(_INTERRUPTED)

    @contextlib.contextmanager
    def _notices(self, shown: list[str]) -> Iterator[None]:
        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            if (text := str(message)) not in shown:
                shown.append(text)
                click.echo(f"Warning: {self._with_flags(text)}", err=True)

        with warnings.catch_warnings(action="always", category=BwsnoopingWarning):
            warnings.showwarning = show
            yield

    def _with_flags(self, message: str) -> str:
        """The library's message, with this command's flags in place of its argument names."""
        options = {each.name: each for each in self.params if isinstance(each, click.Option)}

        def flag_for(found: re.Match[str]) -> str:
            option, value = options.get(found["name"]), found["quoted"] or found["plain"] or ""
            # Without '=' or '_', a name such as 'order' may be an ordinary word.
            if option is None or not (found["equals"] or "_" in found["name"]):
                return found[0]
            if found["pair"]:
                value = found["pair"].replace(", ", " " if option.nargs == 2 else ",")
            flag = max(option.opts, key=len)
            if option.is_flag:
                switches = {"True": [flag], "False": option.secondary_opts}.get(value)
                return switches[0] if switches else found[0]
            return found[0] if flag in message else f"{flag} {value}".rstrip()

        return words.printable_lines(_ARGUMENT.sub(flag_for, message))


class Program(click.Group):
    """Lists commands in the order given, and keeps the arguments for JSON output."""

    def main(self, *args: Any, **settings: Any) -> Any:
        # On Windows click would turn the value in --na "*" into the names of files.
        return super().main(*args, **{"windows_expand_args": False, **settings})

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[ARGUMENTS_KEY] = list(args)
        return super().parse_args(ctx, args)
