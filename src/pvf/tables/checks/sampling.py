"""Signs that cases and controls were sampled apart, so that the table's share of cases is not the population's."""

import re
from typing import Any

from pvf.tables.advice import Finding
from pvf.tables.columns.names import words

_LABEL = re.compile(r"\b(cases?|controls?|ctrls?|kontrollen?|controles?|témoins?|casos?)\b")
_NAME = re.compile(r"(is )?case( ?(control|ctrl))?( status)?")


def sampling_findings(classes: tuple[Any, Any], target: str) -> list[Finding]:
    is_labelled = any(_LABEL.search(words(str(label))) for label in classes)
    is_about_control = all("control" in words(str(label)) for label in classes)  # good control and poor control
    if not (_NAME.fullmatch(words(target)) or (is_labelled and not is_about_control)):
        return []
    finding = Finding(
        "The outcome seems to tell cases from controls. If they were sampled apart, the risks and the share of true "
        "alarms hold only for this table's mix of the two, and may be far too high."
    )
    return [finding.advise("Give the outcome's share in the population, with {}.", "prevalence")]
