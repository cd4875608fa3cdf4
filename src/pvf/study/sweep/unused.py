"""Find and delete the stored shards that a config does not use, for `pvf clean`."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pvf.exceptions import InputError
from pvf.study.sweep.chunks import part_folder
from pvf.study.sweep.fingerprint import digest, equivalent_code
from pvf.study.sweep.kinds import KINDS
from pvf.study.sweep.opened_files import is_current
from pvf.study.sweep.parts import Part
from pvf.study.sweep.plan import Plan
from pvf.study.sweep.shards import read_shard


@dataclass(frozen=True)
class UnusedShards:
    """The unused shards of one part under one set of settings, and why they are not used."""

    folder: Path
    reason: str
    shards: list[Path]

    @property
    def megabytes(self) -> float:
        return sum(path.stat().st_size for path in self.shards) / 1e6


def unused_shards(results: Path, plan: Plan) -> list[UnusedShards]:
    """The shards that supply no row of the plan, grouped by folder.

    The shards of a data set that is left out are never listed, since without its table they cannot be checked.
    """
    wanted = list(plan.parts)
    if not plan.has_measures and (results / "shards/measure").exists():  # picks.parquet has been asked for as a target
        wanted += plan.needed(picks=True)
    used = {results / chunk.path for part in wanted for chunk in part.in_use(results)}
    parts = {results / part_folder(part.kind, part.settings): part for part in reversed(wanted)}  # not a varied one
    by_folder: dict[Path, list[Path]] = defaultdict(list)
    for name, kind in KINDS.items():
        for path in sorted((root := results / "shards" / name).glob(f"{kind.folders}/[!.]*.parquet")):
            if path not in used and path.relative_to(root).parts[0] not in plan.left_out:
                by_folder[path.parents[1]].append(path)
    return [
        UnusedShards(folder, _reason(results, paths[0], parts.get(folder.parent)), paths)
        for folder, paths in by_folder.items()
    ]


def _reason(results: Path, shard: Path, part: Part | None) -> str:
    if part is None:
        return "not in the config"
    try:
        stored = read_shard(results, shard)
    except InputError:
        return "damaged, or of a newer format"
    settings = stored.chunk.settings
    keys = {*settings, *part.settings}
    changed = {key for key in keys if digest(settings.get(key)) != digest(part.settings.get(key))}
    if settings["code"] in equivalent_code(part.kind, part.settings):
        changed.discard("code")
    if changed:
        return f"made with other settings ({', '.join(sorted(changed))})"
    if not is_current(stored.files):
        return "made from files that have changed since"
    return "made for another grid, or duplicated by other shards"


def remove(results: Path, unused: list[UnusedShards]) -> None:
    """Delete the shards, and any folders that this leaves empty."""
    for shard in (shard for group in unused for shard in group.shards):
        shard.unlink(missing_ok=True)
        with suppress(OSError):
            for folder in shard.relative_to(results / "shards").parents[:-1]:
                (results / "shards" / folder).rmdir()
