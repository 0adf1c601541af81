"""Opening a file, and replacing one so that no failure leaves half of it."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path
from typing import IO, TypeAlias

from netreg.errors import FileError, MissingFileError, suggestion

FilePath: TypeAlias = str | os.PathLike[str]


def is_path(value: object) -> bool:
    """Say whether a value names a file."""
    return isinstance(value, str | os.PathLike)


def as_path(path: object) -> Path:
    """Return a file's name as a path, with ``~`` for the home folder."""
    if not isinstance(path, str | os.PathLike):
        raise FileError(f"Expected the name of a file, but got a {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def opened(path: object) -> BufferedReader:
    """Open a file for reading, or say why that fails."""
    file = as_path(path)
    try:
        return open(file, "rb")
    except FileNotFoundError:
        beside = os.listdir(file.parent) if os.access(file.parent, os.R_OK) else []
        hint = suggestion(file.name, beside[:10_000]) or " Check the name and the folder."
        raise MissingFileError(f"There is no file {file}.{hint}") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise FileError(f"{file} cannot be read ({cause}). Check the name.") from None


def check_unprotected(target: Path) -> None:
    """Refuse a write-protected file, which its folder's permissions would let us replace."""
    if target.is_file() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise FileError(
            f"{target} is write-protected, and was left as it is. Choose another name, or lift "
            "the protection."
        )


@contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """Yield a new file, which takes the target's name and permissions once it is whole."""
    target = as_path(path).resolve()
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")
    try:
        if target.exists() and not target.is_file():
            raise FileError(f"{target} is a folder or a device. Give the name of a file.")
        check_unprotected(target)
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise FileError(
            f"{target} could not be written ({error.strerror or error}). Any earlier file of that "
            "name is as it was. Check the folder, its permissions and its free space."
        ) from error
    finally:
        if os.path.lexists(draft):
            draft.unlink()
