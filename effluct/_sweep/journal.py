"""The finished chunks of a sweep, kept on disk until the whole is saved."""

import json
import os
from itertools import groupby
from pathlib import Path

from effluct._io.files import atomic_path, writing
from effluct._sweep.plan import Plan, Row
from effluct._types import FilePath
from effluct.symbolic.errors import InputError


class Journal:
    """One JSON line describing the sweep, then one per run of points. A cut line is dropped."""

    def __init__(self, out: FilePath, plan: Plan) -> None:
        self.path, self._plan = Path(f"{out}.partial"), plan

    def resume(self, overwrite: bool) -> dict[int, Row]:
        """The rows that are already done, by point."""
        if overwrite or not os.path.exists(self.path):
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
                        rows = enumerate(chunk["rows"], chunk["first"])
                        checked = chunk.get("checked")
                        done |= {k: r for k, r in rows if checked or not self._plan.doubtful(r)}
        except OSError as error:
            raise InputError(f"{self.path}: cannot read: {error.strerror}") from None
        return done

    def append(self, rows: dict[int, Row]) -> None:
        with writing(self.path), self.path.open("a") as file:
            for _, run in groupby(enumerate(sorted(rows)), lambda pair: pair[1] - pair[0]):
                points = [k for _, k in run]
                line = {"first": points[0], "rows": [rows[k] for k in points], "checked": True}
                file.write(json.dumps(line) + "\n")
            file.flush()
            os.fsync(file.fileno())


def _parsed(line: bytes) -> object:
    try:
        return json.loads(line)
    except ValueError:
        return None
