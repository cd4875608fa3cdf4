"""Finding the letters of a figure that its fonts lack, which matplotlib draws as empty boxes."""

from matplotlib import font_manager, rcParams
from matplotlib.figure import Figure
from matplotlib.text import Text


def missing_letters(figure: Figure) -> str:
    letters = {letter for text in figure.findobj(Text) for letter in text.get_text() if not letter.isascii()}
    for family in rcParams["font.family"]:
        font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))
        letters = {letter for letter in letters if not font.get_char_index(ord(letter))}
    return "".join(sorted(letters))
