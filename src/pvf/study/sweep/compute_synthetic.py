"""Compute the result columns of a chunk of the synthetic study."""

from dataclasses import replace

import numpy as np

from pvf.metrics.names import count_metric
from pvf.selection.aggregation import Sampling
from pvf.study.protocols.synthetic.protocol import run_batched
from pvf.study.protocols.synthetic.settings import SyntheticSettings
from pvf.study.sweep.chunks import Chunk, Source


def compute(chunk: Chunk, source: Source) -> dict[str, np.ndarray]:
    given = {name: chunk.settings[name] for name in SyntheticSettings.__dataclass_fields__}
    settings = replace(SyntheticSettings(**given), sampling=Sampling(**given["sampling"]))
    run = run_batched
    if settings.engine == "reference":
        from pvf.study.protocols.synthetic.reference import run_reference

        run = run_reference
    metrics = tuple(map(count_metric, chunk.axes["metric"]))
    return run(
        settings, chunk.cell["n"], chunk.cell["mu"], range(chunk.start, chunk.stop), chunk.axes["sigma"], metrics
    )
