"""Headers in the style of an INI file, as BrainVision and Persyst write them."""

from pathlib import Path

from neurodyn.io.fields.edf_header import decode
from neurodyn.io.fields.faults import damaged

LARGEST_HEADER = 64 * 2**20


def read_sections(path: Path) -> dict[str, list[str]]:
    """The lines of each section, under its name in lower case."""
    if path.stat().st_size > LARGEST_HEADER:
        raise damaged(path, "it is too large to be a header")
    sections: dict[str, list[str]] = {}
    lines: list[str] = []
    for stored in path.read_bytes().removeprefix(b"\xef\xbb\xbf").splitlines():
        line = decode(stored).strip()
        if line.startswith("[") and line.endswith("]"):
            lines = sections.setdefault(line[1:-1].lower(), [])
        elif line and not line.startswith(";"):
            lines.append(line)
    return sections


def settings(lines: list[str]) -> dict[str, str]:
    """``key=value`` lines, by key in lower case."""
    pairs = (line.partition("=") for line in lines)
    return {key.strip().lower(): value.strip() for key, _, value in pairs}
