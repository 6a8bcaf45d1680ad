"""Measurements as Markdown."""

from collections.abc import Iterable, Sequence
from statistics import median
from typing import Any


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:], ""])


def number(value: float) -> str:
    """To two digits, or three from 100."""
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 10 else f"{value:#.2g}".rstrip(".")


def duration(seconds: float) -> str:
    return f"{number(seconds)} s" if seconds >= 1 else f"{number(seconds * 1e3)} ms"


def against_peers(results: Sequence[dict[str, Any]]) -> str:
    header = (
        "Work",
        "neurodyn",
        "Peer",
        "Its time",
        "Ratio (range)",
        "Floor, goal",
        "Difference",
    )
    return table(header, (row for result in results for row in _rows(result)))


def _rows(result: dict[str, Any]) -> list[list[str]]:
    ours = result["seconds"]
    rows = [["", "", *_peer_cells(ours, peer)] for peer in result["peers"]] or [[""] * 7]
    rows[0][:2] = result["work"], duration(median(ours))
    return rows


def _peer_cells(ours: list[float], peer: dict[str, Any]) -> list[str]:
    theirs = peer["seconds"]
    ratio, low, high = (
        median(theirs) / median(ours),
        min(theirs) / max(ours),
        max(theirs) / min(ours),
    )
    targets = ", ".join(
        f"{peer[name]:,g}× {'met' if ratio >= peer[name] else 'missed'}"
        for name in ("must", "goal")
        if peer[name]
    )
    difference = f"{peer['difference']:.1g} {peer['compared']}" if peer["compared"] else ""
    return [
        peer["name"] + (f" ({peer['setting']})" if peer["setting"] else ""),
        duration(median(theirs)),
        f"**{number(ratio)}×** ({number(low)}–{number(high)})",
        targets,
        difference + ("" if peer["agrees"] else ": DISAGREES"),
    ]


def against_machine(results: Sequence[dict[str, Any]], rates: dict[str, float]) -> str:
    names = {"matmul64": "double precision", "matmul32": "single precision"}
    rows = [
        [
            result["work"].partition(":")[0],
            number(flops / 1e9),
            f"{names[result['rate']]}, {number(rates[result['rate']] / 1e9)}",
            f"{flops / rates[result['rate']]:.0%}",
        ]
        for result in results
        if (flops := result["flops_per_second"])
    ]
    shares = table(("Work", "GFLOP/s", "The machine's matrix product", "Share"), rows)
    return f"{shares}\nSciPy's FFT reaches {number(rates['fft64'] / 1e9)} GFLOP/s.\n"
