"""How results pickle: by a class's stable name and a format version, never by a module's path.

Format 1 is release 0.1.0, whose pickles name modules; `_compat` finds those. A class whose fields
change gives each new one a default, or extends `_upgraded`.
"""

import dataclasses
from typing import Any, ClassVar

import bwsnooping
from bwsnooping.errors import InputError

FORMAT_VERSION = 3
_CLASSES: dict[str, type["Stored"]] = {}


class Stored:
    """A base for every class that a result holds. To rename one, pass `stored_as` its old name."""

    _stored_as: ClassVar[str | None] = None

    def __init_subclass__(cls, stored_as: str | None = None) -> None:
        super().__init_subclass__()
        is_ours = cls.__module__.startswith("bwsnooping.")
        cls._stored_as = (stored_as or cls.__name__) if is_ours else None
        if cls._stored_as is not None:
            first = _CLASSES.setdefault(cls._stored_as, cls)
            assert first.__module__ == cls.__module__, f"Two stored classes are {cls._stored_as}."

    def _state(self) -> dict[str, Any]:
        """What to store: a dataclass's fields, and so none of its cached properties."""
        if dataclasses.is_dataclass(self):
            return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return dict(vars(self))

    @classmethod
    def _upgraded(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        """Today's state, from that of this format version."""
        return state

    def _load(self, state: dict[str, Any], version: int) -> None:
        for field in getattr(self, "__dataclass_fields__", {}).values():
            if field.default_factory is not dataclasses.MISSING:
                vars(self)[field.name] = field.default_factory()
        vars(self).update(self._upgraded(state, version))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._load(state, 1 if self._stored_as else FORMAT_VERSION)

    def __reduce_ex__(self, protocol: Any) -> Any:
        if self._stored_as is None:
            return super().__reduce_ex__(protocol)
        return bwsnooping._restore, (FORMAT_VERSION, self._stored_as, self._state())


def restore(version: int, name: str, state: dict[str, Any]) -> Stored:
    """The object that was pickled with these."""
    if version > FORMAT_VERSION:
        raise InputError(
            f"This result was stored in format {version}, and bwsnooping {bwsnooping.__version__} "
            f"reads up to format {FORMAT_VERSION}. Upgrade bwsnooping."
        )
    # A class is known once its module is imported, and the public names import them all.
    for public in [*bwsnooping.__all__, "replication"]:
        if name in _CLASSES:
            break
        getattr(bwsnooping, public)
    if name not in _CLASSES:
        raise InputError(f"This pickle holds a {name}, which needs a later bwsnooping. Upgrade it.")
    restored = object.__new__(_CLASSES[name])
    restored._load(state, version)
    return restored
