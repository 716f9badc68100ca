"""Output files, written whole or not at all."""

from __future__ import annotations

import contextlib
import io
import os
import stat
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bwsnooping.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]
PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
# Without dates, the same figure gives the same bytes.
_UNDATED = {".png": {}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}
# Replacing an open file gives "access denied", or a sharing or lock violation.
_WINDOWS_FILE_IN_USE = (5, 32, 33)
# Journals refuse Type 3 fonts. Matplotlib 3.11 splits a PDF's fonts by PostScript's setting, and at
# Type 3 would embed a second font for the minus sign alone.
FONT_STYLE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}


def check_target(path: PathLike, inputs: Iterable[PathLike | int] = ()) -> None:
    """Refuse a path that cannot be written, or that is one of `inputs` under any name."""
    if os.path.isdir(path) or os.fspath(path)[-1:] in ("", "/", os.sep):
        raise InputError(f"Cannot write {os.fspath(path)!r}: it names a folder. Give a file name.")
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.exists(path) and not os.path.isdir(folder):
        raise InputError(f"Cannot write {path}: there is no folder {folder}. Create it first.")
    for source in inputs:
        with contextlib.suppress(OSError):
            found = os.stat(source)
            if stat.S_ISREG(found.st_mode) and os.path.samestat(found, os.stat(path)):
                raise InputError(f"{path} is the input file. Choose another name for the output.")


def write_whole(path: PathLike, content: bytes) -> None:
    """Write beside `path` and then rename, so that a failure leaves any old file as it was."""
    write_together({path: content})


def write_together(contents: Mapping[PathLike, bytes]) -> None:
    """The same for several files, none of which is replaced until all are written."""
    drafts: dict[PathLike, Path] = {}
    try:
        for path, content in contents.items():
            check_target(path)
            if os.path.exists(path) and not os.path.isfile(path):
                # A pipe or a device must not be replaced by a file.
                Path(path).write_bytes(content)
                continue
            target = Path(os.path.realpath(path))
            drafts[path] = target.with_name(f".bwsnooping-{os.urandom(6).hex()}.tmp")
            _draft(drafts[path], target, content)
        for path, draft in drafts.items():
            _rename(draft, Path(os.path.realpath(path)))
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _draft(draft: Path, target: Path, content: bytes) -> None:
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError("the file is read-only")
    with open(draft, "xb") as stream:
        if target.exists():
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())


def _rename(draft: Path, target: Path) -> None:
    try:
        os.replace(draft, target)
    except PermissionError as error:
        if getattr(error, "winerror", None) not in _WINDOWS_FILE_IN_USE:
            raise
        raise PermissionError(
            "it seems to be open in another program, such as Excel or a PDF viewer. "
            "Close it there, or choose another name"
        ) from error


def picture_suffix(path: PathLike) -> str:
    """The suffix of a picture's file name, which sets its format."""
    suffix = Path(path).suffix.lower()
    if suffix not in PICTURE_SUFFIXES:
        raise InputError(f"A plot's file name must end in .png, .pdf or .svg; got {str(path)!r}.")
    return suffix


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a PNG at 300 dots an inch, a PDF with embedded TrueType fonts, or an SVG."""
    import matplotlib

    suffix, buffer = picture_suffix(path), io.BytesIO()
    with matplotlib.rc_context(FONT_STYLE | {"svg.hashsalt": "bwsnooping"}):
        figure.savefig(buffer, format=suffix[1:], dpi=300, metadata=_UNDATED[suffix])
    write_whole(path, buffer.getvalue())
