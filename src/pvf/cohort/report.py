"""What `pvf select` reports and saves."""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

import joblib
import matplotlib
import pandas as pd

from pvf.cohort.explanation import explain
from pvf.cohort.holdout import Choice
from pvf.data.dataset import Dataset
from pvf.output import atomically, write_csv, write_text
from pvf.plotting.colours import BLUE, GREY, SKY
from pvf.plotting.figures import STYLE, canvas, save
from pvf.plotting.pages import write_page
from pvf.scoring import efficiency_curve

CAUTION = (
    "The winner's validation score is optimistic: it was picked for doing well on those same rows. "
    "Test it on new patients before you rely on it."
)
SAVED = ("model.joblib", "ranking.csv", "selection.json", "scores.png", "efficiency.png", "report.html")


def summarise(table: Path, dataset: Dataset, choice: Choice, settings: dict[str, Any]) -> dict[str, Any]:
    """The JSON output. Keys may be added to it, but never removed or renamed."""
    selection, noise = choice.selection, choice.selection.features["noise"]
    ranking = selection.table.reset_index()
    return {
        "table": str(table),
        "data_hash": dataset.digest,
        "target": next(name for name, role, _ in dataset.reading if role == "target"),
        "positive": dataset.classes[1],
        "rows": {"training": len(choice.training), "validation": len(choice.validation)},
        "metric": selection.metric,
        "engine": selection.engine,
        "best": selection.best,
        "tied": selection.tied,
        "traditional": selection.traditional,
        "stability": selection.stability,
        "explanation": explain(choice.model, choice.encoding),
        "caution": CAUTION,
        "ranking": ranking.astype(object).where(ranking.notna(), None).to_dict("records"),
        "columns": [
            {"name": name, "read_as": role, "details": details, "noise": noise.get(name, "")}
            for name, role, details in dataset.reading
        ],
        "notes": list(dataset.notes),
        "settings": settings,
        "versions": {name: version(name) for name in ("pvf", "scikit-learn", "numpy")},
    }


def to_json(summary: dict[str, Any]) -> str:
    return json.dumps(summary, indent=2, allow_nan=False)


def save_all(folder: Path, dataset: Dataset, choice: Choice, summary: dict[str, Any]) -> None:
    write_text(folder / "selection.json", to_json(summary) + "\n")
    with atomically(folder / "model.joblib") as partial:
        joblib.dump(choice.model, partial)
    ranking = choice.selection.table.reset_index()
    write_csv(folder / "ranking.csv", ranking)
    with matplotlib.rc_context(STYLE):
        figure, ((ax,),) = canvas(height=1.4 + 0.25 * min(len(ranking), 15))
        choice.selection.plot(ax)
        save(figure, folder / "scores.png", 150)

        curve = efficiency_curve(dataset.positive[choice.validation], choice.flags)
        figure, ((ax,),) = canvas(height=3.2)
        ax.fill_between(curve["capacity"], curve["low"], curve["high"], color=SKY, alpha=0.35, linewidth=0)
        ax.plot(curve["capacity"], curve["efficiency"], color=BLUE)
        ax.axhline(1, color=GREY, linewidth=0.8, zorder=0)
        ax.set(
            xlabel="Capacity: the share of patients who can be treated", ylabel="Intervention Efficiency", xlim=(0, 1)
        )
        save(figure, folder / "efficiency.png", 150)
    page = {"sentences": choice.selection.sentences, "ranking": ranking, "columns": pd.DataFrame(summary["columns"])}
    write_page(folder / "report.html", "pvf.cohort", "cohort.html", summary=summary, folder=folder, **page)
