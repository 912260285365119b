"""Model files and the catalogue."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path

from effluct._io.files import GUESSED_ENCODING, detect_encoding
from effluct._io.toml import parse_toml
from effluct._kinds import KINDS, Kind, ModelMachine, keys_of, kind_of_file, system_of
from effluct._types import FilePath
from effluct.symbolic import limits
from effluct.symbolic.errors import InputError, ModelError, quoted, suggestion
from effluct.symbolic.model import entries
from effluct.symbolic.model.base import Model
from effluct.symbolic.model.writing import FORMAT

_CATALOGUE = resources.files("effluct.catalogue")


def models() -> tuple[str, ...]:
    """The catalogue of machines from the literature.

    Returns
    -------
    tuple of str
        The names, each of which `load` accepts.

    Examples
    --------
    >>> import effluct
    >>> "two-state" in effluct.models()
    True
    """
    files = (entry.name for entry in _CATALOGUE.iterdir())
    return tuple(sorted(name.removesuffix(".toml") for name in files if name.endswith(".toml")))


def load(model: FilePath) -> ModelMachine:
    """The machine in a model file, or the one of that name in the catalogue.

    Parameters
    ----------
    model : str or path
        A TOML file, or one of `models()`. A file of that name wins.

    Returns
    -------
    Machine, BrownianMachine or QuantumMachine
        With its values checked.

    Raises
    ------
    ModelError
        If the file cannot be read or is no valid machine; the message names the place.

    Examples
    --------
    >>> import effluct
    >>> effluct.load("two-state").controls
    ('h', 'Gamma_h', 'Gamma_c')
    """
    machine = read(model)
    with located(model):
        system_of(machine)
    return machine


def loads(text: str) -> ModelMachine:
    """The machine that the text of a model file describes.

    Parameters
    ----------
    text : str
        TOML that begins with ``format = 1``.

    Returns
    -------
    Machine, BrownianMachine or QuantumMachine
        With its values checked.

    Raises
    ------
    ModelError
        If the text is no valid machine; the message names the place.
    """
    if not isinstance(text, str):
        raise InputError(f"text: expected the text of a model file, got {quoted(text)}")
    machine = from_text(text)
    system_of(machine)
    return machine


def dumps(machine: ModelMachine) -> str:
    """The text of a model file for a machine, with its present parameters and driving.

    Parameters
    ----------
    machine : Machine, BrownianMachine or QuantumMachine
        A `SparseMachine` has no file.

    Returns
    -------
    str
        Text that `loads` reads back to an equal machine.

    Raises
    ------
    InputError
        If `machine` is not a `Machine`.

    Examples
    --------
    >>> import effluct
    >>> machine = effluct.load("otto").reversed()
    >>> effluct.loads(effluct.dumps(machine)) == machine
    True
    """
    if not isinstance(machine, Model):
        raise InputError(f"machine: expected a Machine, got {quoted(machine)}")
    return machine._text()


def read(model: FilePath) -> ModelMachine:
    """As `load`, but leaving the values unchecked, for callers that will override some."""
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"model: expected a path or a catalogue name, got {quoted(model)}")
    with located(model):
        if isinstance(model, str) and model in models() and not os.path.isfile(model):
            return from_text(catalogue_text(model))
        return _from_file(Path(model))


def catalogue_text(name: str) -> str:
    if name not in models():
        raise InputError(f"no model {quoted(name)} in the catalogue{suggestion(name, models())}")
    return (_CATALOGUE / f"{name}.toml").read_text(encoding="utf-8")


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put the file or option that a ModelError comes from in front of its message."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{place}: {error}") from None


def _from_file(path: Path) -> ModelMachine:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        hint = suggestion(path.stem, models())
        raise ModelError(f"no such file, and not a name in the catalogue{hint}") from None
    except (OSError, ValueError) as error:
        raise ModelError(f"cannot read: {getattr(error, 'strerror', error)}") from None
    _check_size(len(data))
    encoding = detect_encoding(data + b"\n\n")
    try:
        return from_text(data.decode(encoding))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ModelError(f"line {line}: not readable as {encoding} text; save as UTF-8") from None
    except ModelError as error:
        if encoding != GUESSED_ENCODING:
            raise
        raise ModelError(
            f"{str(error).rstrip('.')}. The file's encoding may be the cause: it is not UTF-8, "
            "and was read as Windows-1252. Save it as UTF-8"
        ) from None


def _check_size(size: int) -> None:
    if size > limits.FILE_BYTES:
        raise ModelError(f"the file is larger than the limit of {limits.FILE_BYTES:,} bytes")


def from_text(text: str) -> ModelMachine:
    _check_size(len(text))
    document = parse_toml(text)
    version = document.get("format", FORMAT)
    if isinstance(version, bool) or version not in (FORMAT, str(FORMAT)):
        raise ModelError(f"format: this release reads format {FORMAT}, not {quoted(version)}")
    kind = kind_of_file(document)
    keys = keys_of(kind)
    tables = entries.table(document, "top level")
    for key in (key for key in tables if key not in ("format", *keys)):
        raise _unknown_key(key, kind)
    if tables.pop("format", None) is None:
        raise ModelError(f"'format' is missing: begin the file with format = {FORMAT}")
    machine: ModelMachine = kind.description(**dict.fromkeys(keys) | {"name": ""} | tables)
    return machine


def _unknown_key(key: str, kind: Kind) -> ModelError:
    """A misspelt key may be the very one that would have told the kind of the file."""
    for other in (other for other in KINDS if key in keys_of(other)):
        return ModelError(
            f"top level: unknown key {quoted(key)} for a machine with '{kind.marker}'; it belongs "
            f"to one that has '{other.marker}' instead"
        )
    every = dict.fromkeys(name for other in (kind, *KINDS) for name in keys_of(other))
    return ModelError(f"top level: unknown key {quoted(key)}{suggestion(key, ['format', *every])}")
