"""One view of MAT, NumPy and HDF5 files: structs and cells, with arrays as their leaves.

A struct or group is a Mapping. A cell or struct array is a NumPy array of objects.
"""

import fnmatch
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from neurodyn.core.errors import NeurodynError, unknown
from neurodyn.io.limits import MAX_ARRAY_BYTES, MAX_ITEMS, MAX_NESTING, check_size

# A leaf and the cells that lead to it: positions counted from 1, or names that a * matched.
Found = tuple[tuple[int | str, ...], Any]


@dataclass(frozen=True)
class Unreadable:
    """A leaf that only its own program can rebuild."""

    what: str
    remedy: str


class Struct(Mapping[str, Any]):
    """Named members, each read when it is first asked for."""

    def __init__(self, names: Iterable[str], read: Callable[[str], Any]) -> None:
        self._names, self._read = dict.fromkeys(names), read
        self._members: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise KeyError(name)
        if name not in self._members:
            self._members[name] = self._read(name)
        return self._members[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def cells_of(items: Iterable[Any], shape: tuple[int, ...]) -> np.ndarray:
    """A cell array. MATLAB's row and column vectors lose their idle axis."""
    cells = np.fromiter(items, object).reshape(shape)
    return cells.ravel() if sum(size != 1 for size in shape) < 2 else cells


def is_cells(node: Any) -> bool:
    return isinstance(node, np.ndarray) and node.dtype == object


def select(root: Mapping[str, Any], address: str, where: str) -> list[Found]:
    """The leaves at an address such as ``D.data``, which passes through any cells on the way.

    An empty cell gives None, so that those after it keep their place.
    """
    found: list[Found] = [((), root)]
    parts = [address] if address in root else re.split(r"[./]", address.strip("./"))
    for depth, part in enumerate(parts):
        place = f'{where}, in "{".".join(parts[:depth])}"' if depth else where
        picks_cell = part.isdecimal() and any(is_cells(node) for _, node in found)
        found = found if picks_cell else _opened(found, where)
        structs = [node for _, node in found if isinstance(node, Mapping)]
        if not picks_cell and not any(_matching(struct, part) for struct in structs):
            for _, node in found:
                _check_readable(node, place)
            raise unknown("variable", part, {n: 0 for s in structs for n in s}, where=place)
        found = [hit for index, node in found for hit in _step(index, node, part, place)]
        check_extent(where, len(found))
    found = _opened(found, where)
    for _, leaf in found:
        _check_readable(leaf, f'{where}, in "{address}"')
        if isinstance(leaf, Mapping):
            raise NeurodynError(
                f'{where}: "{address}" is a struct or group, not an array. Name one of its '
                f'members, such as "{address}.{next(iter(leaf), "name")}".'
            )
    return found


def _step(index: tuple[Any, ...], node: Any, part: str, place: str) -> list[Found]:
    if is_cells(node) and node.size:
        if not 1 <= int(part) <= node.size:
            raise NeurodynError(f"{place}: no cell {part}. They count from 1 to {node.size}.")
        return [(index, node.ravel(order="F")[int(part) - 1])]
    if not isinstance(node, Mapping):
        return [(index, None)]
    if "*" in part:
        return [((*index, name), node[name]) for name in _matching(node, part)]
    return [(index, node[part] if part in node else None)]  # noqa: SIM401 (get hides damage)


def _matching(struct: Mapping[str, Any], part: str) -> list[str]:
    if "*" not in part:
        return [part] if part in struct else []
    return sorted((name for name in struct if fnmatch.fnmatchcase(name, part)), key=_natural)


def _natural(name: str) -> list[Any]:
    """An order in which "unit2" comes before "unit10"."""
    return [int(run) if odd % 2 else run for odd, run in enumerate(re.split(r"(\d+)", name))]


def _opened(found: list[Found], where: str) -> list[Found]:
    """Replace cells, however nested, by what they hold."""
    for _ in range(MAX_NESTING):
        if not any(is_cells(node) for _, node in found):
            return found
        inner: list[Found] = []
        for index, node in found:
            if is_cells(node) and node.size:
                inner += [((*index, *(i + 1 for i in at)), x) for at, x in np.ndenumerate(node)]
            else:
                inner.append((index, None if is_cells(node) else node))
            check_extent(where, len(inner))
        found = inner
    raise _too_deep(where)


def _too_deep(where: Any) -> NeurodynError:
    return NeurodynError(f"{where}: cells or structs nest over {MAX_NESTING} deep. Flatten them.")


def check_extent(where: Any, items: int, depth: int = 0) -> None:
    """Refuse a variable with too many cells and structs, or with them nested too deep."""
    if depth > MAX_NESTING:
        raise _too_deep(where)
    if items > MAX_ITEMS:
        raise NeurodynError(f"{where}: a variable has over {MAX_ITEMS:,} cells. Save it as arrays.")


def _check_readable(node: Any, where: str) -> None:
    if isinstance(node, Unreadable):
        raise NeurodynError(f"{where}: this is {node.what}. {node.remedy}")


def in_memory(leaf: Any, where: str) -> np.ndarray:
    """A leaf's values, from disk if that is where they are."""
    if leaf is None:
        return np.empty(0)
    if isinstance(leaf, np.ndarray):
        return leaf
    size = math.prod(leaf.shape) * leaf.dtype.itemsize
    check_size(where, size, MAX_ARRAY_BYTES, "Split it between files.")
    return np.asarray(leaf.toarray() if hasattr(leaf, "toarray") else leaf[()])
