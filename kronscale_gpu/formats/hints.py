"""What the user says of a table, where its content would leave a doubt."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..errors import InputError, brief

Columns = str | Sequence[int | str]


class Hints(NamedTuple):
    header: bool | None = None
    columns: Columns | None = None
    comments: bool | None = None

    @classmethod
    def checked(cls, header: Any, columns: Any, comments: Any) -> "Hints":
        for name, value in (("header", header), ("comments", comments)):
            if value is not None and not isinstance(value, bool):
                raise InputError(f"{name}={brief(value)}, but it must be True or False")
        if isinstance(columns, str):
            columns = [word.strip() for word in columns.split(",")]
        if columns is not None and not (isinstance(columns, Sequence) and columns):
            raise InputError(f"columns={brief(columns)}; list their names, or their numbers from 1")
        return cls(header, columns, comments)

    def require_none(self, format: str) -> None:
        for name, value in self._asdict().items():
            if value is not None:
                raise InputError(f"it is read as {format}, which takes no {name}=")

    @property
    def names_columns(self) -> bool:
        return any(not re.fullmatch(r"\d+(-\d*)?", str(column)) for column in self.columns or ())

    def places(self, names: Sequence[str], width: int) -> list[int]:
        """Resolve `columns`: each is a name in the header, a number from 1, or a range
        such as 2-5.
        """
        places: list[int] = []
        for column in map(str, self.columns or ()):
            span = re.fullmatch(r"(\d{1,9})(-?)(\d{0,9})", column)
            first, last = (
                (int(span[1]), int(span[3] or (width if span[2] else span[1]))) if span else (0, 0)
            )
            if 0 < first <= last <= width:
                places += range(first - 1, last)
            elif not span and column in names:
                places.append(names.index(column) + max(0, width - len(names)))
            else:
                known = f", or one of the names {brief(list(names))}" if names else ""
                raise InputError(
                    f"it has no column {brief(column)}; give a number from 1 to {width}{known}"
                )
        return places
