"""The steps after the sweep. Each is a function in the module of its stage.

A step reruns when its module, or anything that this imports, changes.
"""

MODULES = {
    **dict.fromkeys(("merge_synthetic", "merge_dataset", "merge_real"), "merge"),
    **dict.fromkeys(("synthetic_tables", "dataset_tables", "real_tables", "claims"), "tables"),
    "figure": "figures",
    "html_report": "report",
}


def step_key(step: str, name: str | None = None) -> str:
    """What the plan calls a step. One that is run for each data set or figure has a key for each."""
    return step if name is None else f"{step}/{name}"
