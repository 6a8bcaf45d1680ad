"""Reading NWB's HDF5 objects, with every size checked against what the file stores."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from neurodyn.core.errors import NeurodynError
from neurodyn.core.recording import as_text
from neurodyn.io.limits import MAX_ARRAY_BYTES
from neurodyn.io.spikes.damage import damaged

# A column that is read whole may exceed this many bytes only if compressed by less than this.
_SMALL_BYTES, _MOST_COMPRESSION = 2**26, 200
# Groups below /acquisition or /processing. The standard needs three.
_MOST_DEPTH = 5


def attribute(node: Any, name: str) -> str:
    """An attribute as text; "" if absent."""
    return as_text(np.ravel(node.attrs.get(name, ""))[0])


def number(node: Any, name: str, default: float) -> float:
    """An attribute as a number."""
    return float(np.ravel(node.attrs.get(name, default))[0])


def member(group: Any, name: str) -> Any:
    """A dataset or group that has to be there."""
    node = group.get(name)
    if node is not None:
        return node
    if companion := getattr(group.get(name, getlink=True), "filename", None):
        companion = companion.replace("\\", "/").rpartition("/")[2]
        raise NeurodynError(
            f"{group.name}/{name} is kept in {companion}, which is missing. Put it in this folder."
        )
    raise damaged(f"{group.name} has no {name}")


def check_stored(dataset: Any) -> None:
    """HDF5 lets a dataset claim any shape, and makes up the values that were never written."""
    if not dataset.size:
        return
    if dataset.is_virtual or dataset.external:
        raise NeurodynError(
            f"{dataset.name} is a view of other files. Export a copy that holds its own data."
        )
    if dataset.chunks:
        needed = math.prod(-(-n // k) for n, k in zip(dataset.shape, dataset.chunks, strict=True))
        complete = dataset.id.get_num_chunks() >= needed
    else:
        complete = 0 < dataset.id.get_storage_size() <= dataset.file.id.get_filesize()
    if not complete:
        raise damaged(f"{dataset.name} claims the shape {dataset.shape}, but is not all there")


def values(dataset: Any) -> np.ndarray:
    """A whole dataset, with text decoded."""
    check_stored(dataset)
    plausible = max(_SMALL_BYTES, _MOST_COMPRESSION * dataset.id.get_storage_size())
    if dataset.nbytes > min(plausible, MAX_ARRAY_BYTES):
        raise damaged(f"{dataset.name} would unpack to {dataset.nbytes:,} bytes")
    array = np.asarray(dataset[()])
    if array.dtype.kind not in "OS":
        return array
    # A reference, such as a unit's electrode group, stands for its target's name.
    texts = [
        as_text(item) if isinstance(item, bytes | str) else _target_name(dataset.file, item)
        for item in array.flat
    ]
    return np.array(texts, dtype=str).reshape(array.shape)


def _target_name(file: Any, reference: Any) -> str:
    return str(file[reference].name).rpartition("/")[2] if reference else ""


def groups(file: Any, *roots: str) -> Iterator[tuple[str, Any]]:
    """Each group in or below the named ones, once, with its path."""
    seen = set()
    waiting = [(root, file.get(root)) for root in roots]
    while waiting:
        path, node = waiting.pop(0)
        if hasattr(node, "keys") and node.id not in seen and path.count("/") <= _MOST_DEPTH:
            seen.add(node.id)
            yield path, node
            # A series holds only links to others, which should go by their own paths.
            below = [] if "data" in node else sorted(node)
            waiting += [(f"{path}/{name}", node.get(name)) for name in below]
