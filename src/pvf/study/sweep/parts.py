"""A part is what is planned, merged and analysed on its own: the synthetic study, or one data set."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pvf.study.sweep.chunks import Chunk
from pvf.study.sweep.fingerprint import equivalent_code
from pvf.study.sweep.shards import chunk_in

Piece = tuple[Chunk | None, int, int]  # a stored chunk (None for a gap), and the run of repetitions that it supplies


@dataclass(frozen=True)
class Part:
    study: str
    settings: dict[str, Any]
    cell_axes: dict[str, list[Any]]  # its cells are the combinations of these
    axes: dict[str, list[Any]]
    count: int  # repetitions, or folds
    block: int  # no chunk crosses a multiple of this
    source: dict[str, Any] = field(default_factory=dict)  # how a job loads the data; no result depends on it

    def cells(self) -> Iterator[Chunk]:
        """Each cell, as one chunk of all that it should hold."""
        cells: list[dict[str, Any]] = [{}]
        for name, values in self.cell_axes.items():
            cells = [cell | {name: value} for cell in cells for value in values]
        return (Chunk(self.study, self.settings, cell, self.axes, 0, self.count) for cell in cells)

    def missing(self, results: Path) -> list[Chunk]:
        """The chunks that no shard supplies yet."""
        chunks = []
        for cell in self.cells():
            lacking: dict[tuple[int, int], list[float]] = defaultdict(list)
            for sigma, pieces in cover(cell, stored(results, cell)).items():
                for start, stop in (piece[1:] for piece in pieces if piece[0] is None):
                    for edge in range(start - start % self.block, stop, self.block):
                        lacking[max(start, edge), min(stop, edge + self.block)].append(sigma)
            chunks += [
                replace(cell, axes=cell.axes | {"sigma": sigmas}, start=start, stop=stop)
                for (start, stop), sigmas in sorted(lacking.items())
            ]
        return chunks

    def in_use(self, results: Path) -> list[Chunk]:
        """The stored chunks that a merge would read."""
        used: dict[Path, Chunk] = {}
        for cell in self.cells():
            for pieces in cover(cell, stored(results, cell)).values():
                used |= {chunk.path: chunk for chunk, _, _ in pieces if chunk}
        return list(used.values())


def folders(results: Path, cell: Chunk) -> list[Path]:
    """Where a cell's shards may be: today's code has its own folder, and so has each earlier one that equals it."""
    codes = equivalent_code(cell.study, cell.settings["code"])
    return [results / replace(cell, settings=cell.settings | {"code": code}).folder for code in codes]


def stored(results: Path, cell: Chunk) -> list[Chunk]:
    """The chunks of a cell that are on disk. A damaged or misplaced shard is an error."""
    paths = [path for folder in folders(results, cell) for path in sorted(folder.glob("[!.]*.parquet"))]
    return [chunk_in(results, path) for path in paths]


def cover(cell: Chunk, available: list[Chunk]) -> dict[float, list[Piece]]:
    """For each sigma, pieces that together hold each of the cell's repetitions exactly once.

    A chunk may hold more than is wanted: after a grid shrinks, its other rows are simply not used.
    """
    others = {name: set(values) for name, values in cell.axes.items() if name != "sigma"}
    usable = [chunk for chunk in available if all(values <= set(chunk.axes[name]) for name, values in others.items())]
    usable.sort(key=lambda chunk: (chunk.start, -chunk.stop))
    result = {}
    for sigma in cell.axes["sigma"]:
        pieces: list[Piece] = []
        done = 0
        for chunk in usable:
            if sigma in chunk.axes["sigma"] and chunk.start < cell.stop and done < min(chunk.stop, cell.stop):
                pieces += [(None, done, chunk.start)] if done < chunk.start else []
                pieces.append((chunk, max(done, chunk.start), min(chunk.stop, cell.stop)))
                done = pieces[-1][2]
        result[sigma] = pieces + ([(None, done, cell.stop)] if done < cell.stop else [])
    return result
