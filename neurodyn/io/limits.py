"""How large and how deep a file may be. Each limit is far above real use."""

from pathlib import Path

from neurodyn.core.errors import NeurodynError

MAX_SETTINGS_BYTES = 4 * 2**20  # a study or layout file
MAX_TABLE_BYTES = 2**30  # a text table, or a workbook once unpacked
MAX_TABLE_CELLS = 10**8
MAX_ARRAY_BYTES = 16 * 2**30  # one variable that is read whole
MAX_NESTING = 32  # cells, structs, groups or attributes inside one another
MAX_ITEMS = 10**7  # cells and structs in one variable
MAX_EXPANSION = 1100  # unpacked over packed size; deflate cannot exceed 1032


def check_size(where: str, size: int, limit: int, remedy: str) -> None:
    """Refuse something too large before it is allocated."""
    if size > limit:
        raise NeurodynError(
            f"{where}: its {size / 2**20:,.0f} MiB exceed the limit of {limit / 2**20:,.0f} MiB. "
            f"{remedy}"
        )


def file_start(path: Path, count: int) -> bytes:
    """Up to ``count`` bytes of a file that must exist."""
    if not path.is_file():
        problem = "this is a folder, not a file" if path.is_dir() else "no such file"
        raise NeurodynError(f"{path}: {problem}. Check the path.")
    try:
        with path.open("rb") as stream:
            return stream.read(min(count, path.stat().st_size))
    except OSError as error:
        raise NeurodynError(
            f"{path}: cannot be read ({error.strerror}). Check its permissions, and close any "
            "program that has it open."
        ) from None


def whole_file(path: Path, limit: int) -> bytes:
    """All bytes of a file that must exist and be within a limit."""
    if path.is_file():
        check_size(str(path), path.stat().st_size, limit, "Check that it is the right file.")
    return file_start(path, limit)
