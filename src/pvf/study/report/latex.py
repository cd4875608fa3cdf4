"""The report's table of methods by scenarios as LaTeX, for the package booktabs."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import accumulate, pairwise

from pvf.study.report.overview import Mean, Overview

MAX_COLUMNS = 8  # the scenarios that fit across a page
_COMMANDS = {letter: f"\\{letter}" for letter in "&%$#_{}"}
_COMMANDS |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_COMMANDS |= {"<": r"\textless{}", ">": r"\textgreater{}", '"': r'\texttt{"}', "`": r"\textasciigrave{}"}
_COMMANDS |= {"\N{MINUS SIGN}": "$-$", "≤": r"$\leq$", "≥": r"$\geq$", "≈": r"$\approx$"}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"  # those that have a command
# Printable ASCII and Latin, apart from the letters that LaTeX's default font lacks.
_IN_EVERY_FONT = re.compile("(?![«»ÐðÞþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų])[ -~¡-ž\N{EN DASH}\N{EM DASH}€]")


def _letter(letter: str) -> str:
    if letter in _COMMANDS or _IN_EVERY_FONT.match(letter):
        return _COMMANDS.get(letter, letter)
    if letter in _GREEK:
        name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.capitalize() if letter.isupper() else name.lower()}$"
    # pdfLaTeX stops at any other character, so it gets the code point. XeLaTeX and LuaLaTeX get the character.
    return rf"\ifdefined\Umathcode {letter if letter.isprintable() else ''}\else [U+{ord(letter):04X}]\fi{{}}"


def as_text(text: str) -> str:
    """LaTeX that prints `text` as it is. The braces keep a leading [ or * from being read as an argument."""
    letters = "".join(map(_letter, unicodedata.normalize("NFC", " ".join(text.split()))))
    return "{" + re.sub("-(?=-)", "-{}", letters) + "}"


def _row(label: str, cells: list[str]) -> str:
    return " & ".join([as_text(label), *cells]) + r" \\"


def _tabular(overview: Overview) -> Iterator[str]:
    yield rf"{{\setlength{{\tabcolsep}}{{3pt}}\begin{{tabular}}{{l{'c' * len(overview.rows[0][1])}}}"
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
    yield from (_row(f"{kind.title()} rows", sizes) for kind, sizes in overview.sizes.items())
    yield r"\bottomrule"
    yield "\\end{tabular}}\n"


def _mean(cell: Mean) -> str:
    number = cell.mean.replace("-", "$-$")
    return rf"\textbf{{{number}}}" if cell.direction in ("better", "worse") else number


def tabulars(overviews: list[Overview], metric: str) -> str:
    """A `tabular` for each overview, after a comment that says what the caption must."""
    comment = [
        f"% Needs the package booktabs. The first row is traditional selection's mean {metric} on new rows. The others",
        "% are gains over that, above their Monte Carlo standard errors. Bold: the 95% interval excludes 0.",
    ]
    return "\n".join([*comment, *(line for overview in overviews for line in _tabular(overview))])
