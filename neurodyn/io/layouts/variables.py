"""Opening a MAT, NumPy or HDF5 file by its content, and listing what it holds."""

from collections.abc import Iterator, Mapping
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

from neurodyn.core.errors import NeurodynError, listing
from neurodyn.io.hdf5 import HDF5_MAGIC, damage_reported
from neurodyn.io.layouts.hdf5_files import open_hdf5
from neurodyn.io.layouts.mat_files import open_mat
from neurodyn.io.layouts.numpy_files import open_npy, open_npz
from neurodyn.io.layouts.schema import bundled_layouts
from neurodyn.io.layouts.tree import Struct, Unreadable, is_cells
from neurodyn.io.limits import MAX_NESTING, file_start

_MOST_LINES = 80
_DEEPEST_SHOWN = 3
_ADVICE = """\
To read it, write a layout: a short TOML file that says which variable holds what. For example:

    sfreq = 1000                         # Hz, or the name of a variable
    [signal]
    values = "data"
    dims = ["trial", "channel", "time"]  # its axes, in the order shown above
    unit = "uV"
    [trials.columns]
    choice = "labels"

or, for spikes:

    time_unit = "ms"
    [spikes]
    time = "spike_times"
    channel = "unit_ids"
    [events]
    onset = "cue_times"

Then give its path as layout= or --layout. docs/layouts.md describes every setting."""


def open_variables(path: Path) -> Struct:
    """A file's variables, each of which is read only when it is asked for."""
    start = file_start(path, 520)
    if start.startswith(HDF5_MAGIC) or start[512:] == HDF5_MAGIC:
        matlab = start.startswith(b"MATLAB")
        with damage_reported(path, "MAT file" if matlab else "HDF5 file"):
            return open_hdf5(path, matlab=matlab)
    if start.startswith((b"\x93NUMPY", b"PK")):
        with damage_reported(path, "NumPy file"):
            return open_npz(path) if start.startswith(b"PK") else open_npy(path)
    if start.startswith(b"MATLAB") or start[126:128] in (b"IM", b"MI"):
        with damage_reported(path, "MAT file"):
            return open_mat(path)
    if not start:
        raise NeurodynError(f"{path}: the file is empty. Copy or save it again.")
    raise NeurodynError(
        f"{path}: this is not a MAT (version 5 to 7.3), NPZ, NPY or HDF5 file, which are the "
        "kinds that a layout describes. Save its arrays as one of those."
    )


def describe_variables(path: str | PathLike[str]) -> str:
    """The names, types and shapes of a file's variables, and how to write a layout for it.

    No values are shown, as they might name a patient.
    """
    path = Path(path)
    root = open_variables(path)
    # Every top-level variable gets its share of the lines.
    share = max(_MOST_LINES // max(len(root), 1), 1)
    rows = []
    for name in islice(root, _MOST_LINES):
        inside = list(islice(_rows(name, root[name], 0), share + 1))
        rows += inside[:share] + [(f"{name}...", "and more")] * (len(inside) > share)
    if len(root) > _MOST_LINES:
        rows.append(("...", f"and {len(root) - _MOST_LINES} more"))
    width = max((len(address) for address, _ in rows), default=0)
    lines = [f"  {address:{width}}  {summary}" for address, summary in rows]
    opening = f"{path.name} holds {'these' if rows else 'no'} variables:"
    examples = f"Layouts that come with neurodyn: {listing(bundled_layouts())}."
    return "\n".join([opening, *lines, "", _ADVICE, examples])


def _rows(address: str, node: Any, depth: int) -> Iterator[tuple[str, str]]:
    """A line for this variable and its members. The first cell in use stands for the others."""
    levels: list[str] = []
    while is_cells(node) and len(levels) < MAX_NESTING:
        levels.append(f"cells {_shape(node)}")
        node = next((item for item in node.flat if not _is_empty(item)), None)
    yield address, " of ".join([*levels, _summary(node)])
    if isinstance(node, Mapping) and depth < _DEEPEST_SHOWN:
        for name in node:
            yield from _rows(f"{address}.{name}", node[name], depth + 1)


def _is_empty(node: Any) -> bool:
    return node is None or 0 in getattr(node, "shape", ())


def _summary(node: Any) -> str:
    if isinstance(node, Mapping):
        return "struct"
    if node is None or isinstance(node, Unreadable):
        return node.what if node else "nothing"
    return f"{'text' if node.dtype.kind in 'SU' else node.dtype.name} {_shape(node)}"


def _shape(node: Any) -> str:
    return f"({' x '.join(map(str, node.shape)) or 'one value'})"
