"""The steps after the sweep. Each is a function with its rule's name, in the module of its stage.

A step reruns when its module, or anything that this imports, changes.
"""

MODULES = {
    **dict.fromkeys(("merge_synthetic", "merge_dataset", "merge_real"), "merge"),
    **dict.fromkeys(("synthetic_tables", "dataset_tables", "real_tables", "claims"), "tables"),
    **dict.fromkeys(("synthetic_figures", "dataset_figures", "verdicts_figure"), "figures"),
    "html_report": "report",
}


def step_key(step: str, dataset: str | None = None) -> str:
    """What the plan calls a step. A rule that runs once for each data set has one for each."""
    return step if dataset is None else f"{step}/{dataset}"
