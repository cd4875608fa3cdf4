"""The report's table of methods by scenarios as LaTeX, for the package booktabs."""

from collections.abc import Iterator
from itertools import accumulate, pairwise

from pylatexenc.latexencode import unicode_to_latex

from pvf.study.report.overview import Mean, Overview

MAX_COLUMNS = 8  # the scenarios that fit across a page
PREAMBLE = r"% Needs \usepackage{booktabs} and \usepackage[T1]{fontenc}."


def as_text(text: str) -> str:
    """LaTeX that prints `text` as it is. The braces keep a leading [ or * from being read as an argument."""
    escaped = unicode_to_latex(" ".join(text.split()), unknown_char_warning=False)
    return "{" + escaped.replace("--", "-{}-") + "}"  # TeX would join two hyphens into a dash


def _row(label: str, cells: list[str]) -> str:
    return " & ".join([as_text(label), *cells]) + r" \\"


def _tabular(overview: Overview) -> Iterator[str]:
    yield rf"\noindent{{\setlength{{\tabcolsep}}{{3pt}}\begin{{tabular}}{{l{'c' * len(overview.rows[0][1])}}}"
    yield r"\toprule"
    for factor, values in overview.heads:
        yield _row(factor, [rf"\multicolumn{{{span}}}{{c}}{as_text(value)}" for value, span in values])
        edges = pairwise(accumulate((span for _, span in values), initial=2))
        yield "".join(rf"\cmidrule(lr){{{start}-{end - 1}}}" for start, end in edges if end - start > 1) or "%"
    yield r"\midrule"
    for method, cells in overview.rows:
        yield _row(method, list(map(_mean, cells)))
        if any(cell.error for cell in cells):
            yield _row("", [rf"\footnotesize {cell.error}" for cell in cells])
        yield r"\addlinespace[3pt]"
    yield from (_row(label, counts) for label, counts in overview.counts.items())
    yield r"\bottomrule"
    yield "\\end{tabular}}\n"


def _mean(cell: Mean) -> str:
    number = cell.mean.replace("-", "$-$")
    return rf"\textbf{{{number}}}" if cell.direction in ("better", "worse") else number


def tabulars(overviews: list[Overview], first_row: str) -> str:
    """A `tabular` for each overview, after a comment that says what the caption must. `first_row` names its numbers."""
    comment = [
        f"% The first row is traditional selection's {first_row}.",
        "% The others are gains over that, above their Monte Carlo standard errors. Bold: the 95% interval excludes 0.",
    ]
    return "\n".join([*comment, *(line for overview in overviews for line in _tabular(overview))])
