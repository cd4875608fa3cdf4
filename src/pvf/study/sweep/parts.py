"""Match the work that a config asks for with the shards that are already stored.

A *part* is a set of chunks that share their settings: the synthetic study, a data set, or a user's method or measures
on a data set. It can list the stored chunks that supply its rows, and the chunks that are still to be computed.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any, Self

from pvf._utils.retries import retried
from pvf.study.sweep.chunks import Chunk, Source, part_folder
from pvf.study.sweep.fingerprint import digest, equivalent_code
from pvf.study.sweep.opened_files import is_current
from pvf.study.sweep.shards import Shard, read_rows, read_shard

# A range of repetitions, as (chunk, start, stop). The chunk is the stored one that supplies them, or None if none does.
Piece = tuple[Chunk | None, int, int]
# The pieces that make up a cell, for each value of its divisible axis: as for each sigma.
Cover = dict[Any, list[Piece]]


@dataclass(frozen=True)
class Part:
    """A grid of cells that share their settings. `kind`, `settings` and `axes` are as in `Chunk`."""

    kind: str
    settings: dict[str, Any]
    cell_axes: dict[str, list[Any]]  # its cells are the combinations of these
    axes: dict[str, list[Any]]
    count: int  # the number of repetitions, or of folds, in each cell
    block: int  # a chunk's range of repetitions never crosses a multiple of this
    source: Source = field(default_factory=Source)
    needs_leaders: bool = False  # whether only shards will do that say which candidates each method chose

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        return replace(cls(**stored), source=Source(**stored["source"]))

    @property
    def is_generated(self) -> bool:
        return "generator" in self.settings

    @property
    def scenario_names(self) -> dict[str, str]:
        """What the results call each scenario. Its shards have a name without the subset size."""
        return dict(zip(self.cell_axes["dataset"], self.source.factors, strict=True))

    @property
    def method_names(self) -> list[str]:
        """For a user's method, its name in the results at each point of its grid."""
        return self.axes.get("point", [self.settings["method"]["name"]])

    @property
    def subsets(self) -> list[int]:
        """The numbers of the subsets in each partition of a data set."""
        return (self.cell_axes | self.axes)["subset"]

    def cells(self) -> Iterator[Chunk]:
        """Each cell of the grid, as a single chunk that spans all its repetitions and axes."""
        for values in product(*self.cell_axes.values()):
            cell = dict(zip(self.cell_axes, values, strict=True))
            yield Chunk(self.kind, self.settings, cell, self.axes, 0, self.count)

    def missing(self, results: Path) -> list[Chunk]:
        """The chunks to compute: those with the rows that no stored shard supplies."""
        return self.missing_from(self.covered(results))

    def missing_from(self, covered: Iterable[tuple[Chunk, Cover]]) -> list[Chunk]:
        chunks = []
        for cell, by_value in covered:
            lacking: dict[tuple[int, int], list[Any]] = defaultdict(list)
            for value, pieces in by_value.items():
                for start, stop in (piece[1:] for piece in pieces if piece[0] is None):
                    for edge in range(start - start % self.block, stop, self.block):
                        lacking[max(start, edge), min(stop, edge + self.block)].append(value)
            chunks += [
                replace(cell, axes=cell.axes | {cell.divisible_axis: values}, start=start, stop=stop)
                for (start, stop), values in sorted(lacking.items())
            ]
        return chunks

    def in_use(self, results: Path) -> list[Chunk]:
        """The stored chunks that a merge would read."""
        return chunks_in(self.covered(results))

    def folders(self, results: Path) -> list[Path]:
        """The existing folders of shards with these settings.

        The code's hash is one of the settings, so there may be a folder for the current code, and one for each other
        version that is known to give the same values. The oldest is first, so a new shard never displaces one in use.
        """
        parent = results / part_folder(self.kind, self.settings)
        codes = equivalent_code(self.kind, self.settings)
        folders, existing = [parent / digest(self.settings | {"code": code}) for code in codes], _listing(parent)
        return [folder for folder in folders if folder in existing]

    def covered(self, results: Path) -> Iterator[tuple[Chunk, Cover]]:
        """Each cell, with the stored chunks that supply it. A damaged or misplaced shard is an error.

        A shard is not used if a file that it was computed from has changed.
        """
        folders, cells = self.folders(results), list(self.cells())
        stored = [[shard for folder in folders for shard in _stored(results, folder / c.cell_name)] for c in cells]
        records = {str(shard.files): shard.files for shards in stored for shard in shards}
        current = {key for key, files in records.items() if is_current(files)}

        def will_do(shard: Shard) -> bool:
            hides_a_failure = shard.has_failures and self.source.on_error != "count"
            is_wrong = hides_a_failure or self._is_of_another_table(results, shard.chunk)
            return str(shard.files) in current and not is_wrong and shard.has_leaders >= self.needs_leaders

        for cell, shards in zip(cells, stored, strict=True):
            yield cell, _cover(cell, [shard.chunk for shard in shards if will_do(shard)])

    def _is_of_another_table(self, results: Path, chunk: Chunk) -> bool:
        """Whether a table of patients was drawn again for the sake of subsets that may no longer be wanted."""
        if not (self.is_generated and self.settings["generator"]["group"]) or chunk.axes["subset"] == self.subsets:
            return False
        return read_rows(results / chunk.path)["redrawn"][0].as_py() > 0


def chunks_in(covered: Iterable[tuple[Chunk, Cover]]) -> list[Chunk]:
    """The stored chunks that supply some cells, each once."""
    pieces = (piece for _, cover in covered for of_value in cover.values() for piece in of_value)
    return list({id(chunk): chunk for chunk, _, _ in pieces if chunk}.values())  # a chunk has no hash


@retried
def _listing(folder: Path) -> list[Path]:
    """A folder's entries, or none if it is absent. `Path.glob` and `Path.exists` would take any error for absence."""
    try:
        return sorted(folder.iterdir())
    except (FileNotFoundError, NotADirectoryError):
        return []


def _stored(results: Path, folder: Path) -> list[Shard]:
    shards = []
    for path in _listing(folder):
        if path.suffix == ".parquet" and not path.name.startswith("."):
            with suppress(FileNotFoundError):  # NFS may list a running job's new shard before it can be opened
                shards.append(read_shard(results, path))
    return shards


def _cover(cell: Chunk, available: list[Chunk]) -> Cover:
    """For each value of the divisible axis, the pieces that together span each of the cell's repetitions exactly once.

    A stored chunk may hold more than is wanted, as after the grid has shrunk. Its other rows are then not used.
    """
    axis = cell.divisible_axis
    others = {name: set(values) for name, values in cell.axes.items() if name != axis}
    usable = [chunk for chunk in available if all(values <= set(chunk.axes[name]) for name, values in others.items())]
    # Of two that will do, the one with fewer rows stays in use when `vary` adds a shard with further flips.
    usable.sort(key=lambda chunk: (chunk.start, -chunk.stop, len(chunk.axes.get("flip_probability", ()))))
    result = {}
    for value in cell.axes[axis]:
        pieces: list[Piece] = []
        done = 0
        for chunk in usable:
            if value in chunk.axes[axis] and chunk.start < cell.stop and done < min(chunk.stop, cell.stop):
                if done < chunk.start:
                    pieces.append((None, done, chunk.start))
                pieces.append((chunk, max(done, chunk.start), min(chunk.stop, cell.stop)))
                done = pieces[-1][2]
        if done < cell.stop:
            pieces.append((None, done, cell.stop))
        result[value] = pieces
    return result
