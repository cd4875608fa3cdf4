"""Detecting case-control sampling, under which the share of cases in a table is not the population's prevalence."""

import re
from typing import Any

from pvf.tables.advice import Finding
from pvf.tables.columns.names import words
from pvf.tables.topics import Topic

_LABEL = re.compile(r"\b(cases?|controls?|ctrls?|kontrollen?|controles?|témoins?|casos?)\b")
_NAME = re.compile(r"(is )?case( ?(control|ctrl))?( status)?")


def sampling_findings(classes: tuple[Any, Any], target: str) -> list[Finding]:
    """Find out if the name of the target or of its classes suggests cases and controls."""
    is_labelled = any(_LABEL.search(words(str(label))) for label in classes)
    is_about_control = all("control" in words(str(label)) for label in classes)  # as in "good control", "poor control"
    if not (_NAME.fullmatch(words(target)) or (is_labelled and not is_about_control)):
        return []
    return [sampling_finding(target, "The outcome seems to tell cases from controls.")]


def sampling_finding(target: str, evidence: str) -> Finding:
    text = (
        f"{evidence} In a case-control sample, risks and predictive values hold only for the table's own mix, and "
        "can be far too high."
    )
    return Finding(text, target, Topic.SAMPLING).remedy(
        "prevalence",
        words="{} (the outcome's share in the population, such as 0.02)",
        otherwise="use a table that was not sampled by its outcome",
    )
