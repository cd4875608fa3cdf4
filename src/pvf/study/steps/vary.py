"""The step that makes the table of `vary` from the shards of every value."""

from functools import cache
from typing import Any

import numpy as np

from pvf._utils.files import write_csv
from pvf.study.analysis import vary
from pvf.study.analysis.gather import complete_cover, shards_digest
from pvf.study.steps import run_step
from pvf.study.sweep.journal import await_shards
from pvf.study.sweep.parts import Part
from pvf.study.workflow.paths import Paths


def vary_table(paths: Paths, parts: list[dict[str, Any]], values: list[dict[str, Any]]) -> list[str]:
    """`values` has an entry for each value and study. Its `varied` and `configured` are each a part and a flip.

    A part is given by its position in `parts`.
    """
    await_shards(paths.results)
    read = list(map(Part.from_json, parts))
    covered = [complete_cover(paths.results, part) for part in read]

    @cache
    def scores(at: int, flip_probability: float) -> dict[str, np.ndarray]:
        return vary.external_scores(paths.results, read[at], covered[at], flip_probability)

    frames = []
    for value in values:
        (at, _), (base, _) = value["varied"], value["configured"]
        if read[at].kind == "synthetic":
            rows = vary.synthetic_rows(paths.results, read[at], covered[at], covered[base])
        else:
            rows = vary.real_rows(read[at], scores(*value["varied"]), scores(*value["configured"]))
        is_configured = value["varied"] == value["configured"]
        frames.append(rows.assign(setting=value["setting"], value=value["value"], configured=is_configured))
    write_csv(paths.table("vary"), vary.joined(frames))
    return list(map(shards_digest, covered))


if __name__ == "__main__":
    run_step(vary_table)
