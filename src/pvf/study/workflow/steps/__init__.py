"""The steps that follow the sweep. Each is a function in the module of this package that `MODULES` names.

A step reruns when its module changes, or any module of pvf that this imports. The modules are kept separate so that an
edit reruns as little as possible.
"""

MODULES = {
    **dict.fromkeys(("merge_synthetic", "merge_dataset", "merge_real"), "merge"),
    **dict.fromkeys(("synthetic_tables", "dataset_tables", "real_tables", "claims"), "tables"),
    "picks": "picks",
    "figure": "figures",
    "html_report": "report",
}


def step_key(step: str, name: str | None = None) -> str:
    """A step's key in the file of planned steps.

    A step that runs once for each data set or figure has a key for each `name`.
    """
    return step if name is None else f"{step}/{name}"
