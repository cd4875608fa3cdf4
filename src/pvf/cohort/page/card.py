"""The top of the HTML page: the model's card, laid out to print on one sheet, and its risk calculator."""

import base64
import hashlib
import json
import math
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np

from pvf.cohort.saved import rule_data
from pvf.models.cards import Card
from pvf.models.cuts import Goal
from pvf.models.risk_model import RiskModel, SavedModel
from pvf.models.wording import ScoreWording, Wording, label, percent
from pvf.tables.columns.cells import number
from pvf.tables.dataset import Field

# What fits on a sheet of A4 or Letter paper at the usual font size, with room to spare for a wide font.
_USUAL_FONT_SIZE = 10.0  # in points, like the other font sizes
_LINES_PER_SHEET, _CHARACTERS_PER_LINE = 53, 92
_ROW_HEIGHT = 1.25  # the height of a table's row, in lines of text
_SMALLEST_FONT_SIZE = 5.0
_SMALLEST_FONT_SIZE_WITH_WARNINGS = 7.5  # if the card would need a smaller font, its warnings move to the next sheet
_TOTALS_IN_A_BLOCK, _MOST_BLOCKS = 7, 3


class Calculator:
    """What templates/calculator.html needs: the entries of the form, the model, and the script that evaluates it."""

    def __init__(self, model: RiskModel) -> None:
        self.fields = [(label(field), field) for field in model.fields]
        field_data = [_field_data(field, model) for field in model.fields]
        self.model = json.dumps({"rule": rule_data(model.rule), "cut": model.cut, "fields": field_data})
        self.script = (files("pvf.cohort.page") / "templates/calculator.js").read_text("utf-8")
        # By this hash, the page's content security policy allows this script to run, and no other.
        self.script_hash = base64.b64encode(hashlib.sha256(self.script.encode()).digest()).decode()


def _field_data(field: Field, model: RiskModel) -> dict[str, Any]:
    """What calculator.js needs to read one field. Each code for a missing value is given as a range."""
    codes = (number(code, "." if "." in code else ",") for code in field.missing)
    missing_ranges = [*field.missing_ranges, *((code, code) for code in codes if code is not None)]
    return {
        "name": field.name,
        "decimal": field.decimal,
        "fill": model.fills[field.name],
        "range": model.ranges.get(field.name),
        "missingRanges": np.nan_to_num(np.array(missing_ranges, float)).tolist(),  # JSON has no infinity
    }


class WardCard:
    """The printed sheet for a hospital ward (templates/card.html), and the font size at which it fits on one page."""

    percent = staticmethod(percent)
    variables_across = 4  # how many of a point score's tables are printed side by side

    def __init__(
        self,
        model: SavedModel,
        *,
        target: str | None = None,
        time: str | None = None,
        goal: Goal | None = None,
        lead: Sequence[str] = (),
        made_for: Sequence[str] = (),
        performance: Sequence[str] = (),
        warnings: Sequence[str] = (),
        accepted: Sequence[str] = (),
    ) -> None:
        """Gather the content of a model's card. A model that was chosen on held-out rows gets only the sentences.

        `target` and `time` name columns, and `goal` is what the risk threshold was set for, if that is known. The other
        arguments are sentences: the main finding, whom the model was made for, how well it did, the warnings, and the
        doubts that the user accepted.
        """
        self.lead, self.made_for, self.performance, self.warnings = lead, made_for, performance, warnings
        self.accepted = accepted
        self.wording: Wording | None = None
        self.calculator: Calculator | None = None
        if isinstance(model, RiskModel):
            self.wording, self.meaning = model.wording(), model.meaning(target, time)
            self.cut, self.cautions = model.cut_sentence(goal), model.cautions(self.wording)
            if isinstance(model.rule, Card) and model.fields:
                self.calculator = Calculator(model)

    @property
    def total_blocks(self) -> list[list[int]]:
        """Split a point score's possible totals into blocks, which are printed side by side."""
        totals = list(self.wording.totals) if isinstance(self.wording, ScoreWording) else []
        size = max(_TOTALS_IN_A_BLOCK, math.ceil(len(totals) / _MOST_BLOCKS))
        return [totals[start : start + size] for start in range(0, len(totals), size)]

    @property
    def warnings_fit(self) -> bool:
        """Whether the warnings can be printed on the card's own sheet without making the font too small."""
        if not self.warnings or self.wording is None:
            return True
        return self._fitting_font_size(self.warnings) >= _SMALLEST_FONT_SIZE_WITH_WARNINGS

    @property
    def font_size(self) -> float:
        """The font size in points at which the card fills no more than one sheet."""
        return self._fitting_font_size(self.warnings if self.warnings_fit else ["They are on the next page."])

    def _fitting_font_size(self, warnings: Sequence[str]) -> float:
        """The largest font size at which the estimated height of the card, with these warnings, fits on a sheet."""
        if self.wording is None:
            return _USUAL_FONT_SIZE
        groups = [
            self.lead,
            self.lead,  # counted twice, since it is set in a larger font
            self.meaning,
            self.made_for,
            self.performance,
            self.cautions,
            self.accepted,
            self.wording.notes,
        ]
        paragraphs = [
            *map(" ".join, groups),
            self.cut,
            self.wording.instruction,
            self.wording.missing_values,
            *warnings,
        ]
        margins = 11 + len(warnings)  # lines for the spacing, the headings and a validation's verdict
        totals = max(map(len, self.total_blocks), default=0)
        for font_size in np.arange(_USUAL_FONT_SIZE, _SMALLEST_FONT_SIZE, -0.25):
            scale = _USUAL_FONT_SIZE / font_size
            lines = sum(math.ceil(len(text) / (_CHARACTERS_PER_LINE * scale)) for text in paragraphs)
            rows = totals + self._table_rows(self.wording, _CHARACTERS_PER_LINE * scale)
            if margins + lines + _ROW_HEIGHT * rows <= _LINES_PER_SHEET * scale:
                return float(font_size)
        return _SMALLEST_FONT_SIZE

    def _table_rows(self, wording: Wording, line_width: float) -> int:
        """The height of the model's table in rows, on a sheet with this many characters in a line."""
        if not isinstance(wording, ScoreWording):
            return sum(math.ceil(len(row) / (0.85 * line_width)) for row in wording.rows())
        across, heights = self.variables_across, []
        for name, bands in wording.variables.items():
            texts = [name, *(band for band, _ in bands)]
            heights.append(1 + sum(math.ceil(len(text) / (0.55 * line_width / across)) for text in texts))
        return sum(max(heights[start : start + across]) for start in range(0, len(heights), across))
