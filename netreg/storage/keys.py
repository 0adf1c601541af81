"""The keys of a saved file, which are written out so that no name in the source reaches one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from netreg.storage.container import Saved


class Conversion(NamedTuple):
    """How a value becomes what a file holds, and back."""

    save: Callable[[Any], Any]
    restore: Callable[[Any], Any]


class Keys:
    """Says under which key a file holds each field of a class, as ``field="key"``.

    A field that is no plain value has ``field=("key", how)``, for a `Conversion` or further `Keys`.
    """

    def __init__(self, class_: type, /, **keys: str | tuple[str, Keys | Conversion]) -> None:
        self._class = class_
        self._keys = [(f, k, None) if isinstance(k, str) else (f, *k) for f, k in keys.items()]

    def save(self, instance: Any) -> Saved:
        """Return the listed fields under their keys."""
        found = ((key, how, getattr(instance, field)) for field, key, how in self._keys)
        return {key: how.save(v) if how and v is not None else v for key, how, v in found}

    def restore(self, saved: Saved, /, **others: Any) -> Any:
        """Build an instance from those keys, and from the given values of its other fields."""
        found = ((field, how, saved[key]) for field, key, how in self._keys)
        fields = {field: how.restore(v) if how and v is not None else v for field, how, v in found}
        return self._class(**fields, **others)
