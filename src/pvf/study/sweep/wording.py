"""How messages name a chunk, and what they advise if it takes too long."""

from pvf.study.sweep.chunks import Chunk


def described(chunk: Chunk) -> str:
    """Such as "the method 'cv' on the data set 'breast', partition 0, subset 3"."""
    if chunk.study == "synthetic":
        cell = f"n = {chunk.cell['n']} and separation {chunk.cell['mu']}"
        return f"the synthetic study at {cell}, repetitions {chunk.start} to {chunk.stop - 1}"
    place = ", ".join(f"{key} {value}" for key, value in chunk.cell.items() if key != "dataset")
    method = f"the method {chunk.settings['method']['name']!r} on " if "method" in chunk.settings else ""
    method = "the measures on " if chunk.study == "measure" else method
    return f"{method}the data set {chunk.cell['dataset']!r}, {place}"


def too_slow(chunk: Chunk) -> str:
    """The message for a job that reached its time limit without finishing this, its first chunk."""
    keys = {
        "synthetic": "synthetic.sizes, synthetic.sigmas or pvf.sets",
        "real": "real.folds, real.sigmas, pvf.sets or the pool's draws",
        "method": "real.folds, metrics, the method's grid or the pool's draws",
        "measure": "real.folds, real.measures or the pool's draws",
    }[chunk.study]
    subsets = "real.max_subsets, " if "generator" in chunk.settings else ""
    return (
        f"It reached its time limit before it had saved a chunk, so it is not repeated under that limit. The chunk is "
        f"{described(chunk)}. Raise runtime in the profile, or shorten the chunk by reducing {subsets}{keys}."
    )
