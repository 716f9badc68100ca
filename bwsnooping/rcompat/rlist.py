"""R's named lists and its names for numbers."""

from typing import Any


class RList(dict[str, Any]):
    """A dict under R's dotted names. ``result["table.twosided"]`` is ``result.table_twosided``."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name.replace("_", ".")]
        except KeyError:
            raise AttributeError(f"no {name!r} in this result; it has {', '.join(self)}") from None

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(name.replace(".", "_") for name in self)]


def r_label(number: float) -> str:
    """The number as part of a column's name: 2 and 0.5, not 2.0 and 0.50."""
    return f"{number:.15g}"
