"""The finished chunks of a sweep, kept on disk until the whole is saved."""

import json
import os
from pathlib import Path

from effluct._files import atomic_path
from effluct._sweep_plan import Plan, Row
from effluct.symbolic.errors import InputError


class Journal:
    """One JSON line describing the sweep, then one per chunk. A line cut short is dropped."""

    def __init__(self, out: str | os.PathLike[str], plan: Plan) -> None:
        self.path, self._plan = Path(f"{out}.partial"), plan

    def resume(self, overwrite: bool) -> dict[int, Row]:
        """The rows that are already done, by point."""
        if overwrite or not self.path.exists():
            with atomic_path(self.path) as temporary:
                temporary.write_text(json.dumps(self._plan.metadata()) + "\n")
            return {}
        done: dict[int, Row] = {}
        try:
            with self.path.open("rb+") as file:
                if _parsed(file.readline()) != self._plan.metadata():
                    raise InputError(
                        f"{self.path}: belongs to a different sweep; choose another output file, "
                        "or pass --overwrite to discard it"
                    )
                while line := file.readline():
                    if not line.endswith(b"\n"):
                        file.truncate(file.tell() - len(line))
                        break
                    if isinstance(chunk := _parsed(line), dict):
                        done.update(enumerate(chunk["rows"], chunk["first"]))
        except OSError as error:
            raise InputError(f"{self.path}: cannot read: {error.strerror}") from None
        return done

    def append(self, first: int, rows: list[Row]) -> None:
        try:
            with self.path.open("a") as file:
                file.write(json.dumps({"first": first, "rows": rows}) + "\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"{self.path}: cannot write: {error.strerror}") from None


def _parsed(line: bytes) -> object:
    try:
        return json.loads(line)
    except ValueError:
        return None
