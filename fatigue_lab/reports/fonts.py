"""Fonts for the letters that Matplotlib's own font lacks, such as Chinese ones."""

import unicodedata
from contextlib import suppress
from functools import cache
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.text import Text


def supply_fonts(figure: Any) -> str:
    """Let a figure's texts fall back on installed fonts. Return the letters that can't be drawn."""
    undrawn = []
    default = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    for text in figure.findobj(Text):
        letters = [letter for letter in text.get_text() if letter.isprintable()]
        families = {
            letter: _family_with(letter)
            for letter in letters
            if not default.get_char_index(ord(letter))
        }
        fallbacks = dict.fromkeys(family for family in families.values() if family)
        if fallbacks:
            text.set_fontfamily([*text.get_fontfamily(), *fallbacks])
        undrawn += [letter for letter, family in families.items() if not family]
        if matplotlib.__version_info__ < (3, 11):  # It writes every script from left to right.
            undrawn += [each for each in letters if unicodedata.bidirectional(each) in ("R", "AL")]
    return "".join(dict.fromkeys(undrawn))


@cache
def _family_with(letter: str) -> str:
    for font in _installed():
        with suppress(OSError, RuntimeError):
            if font_manager.get_font(font.fname).get_char_index(ord(letter)):
                return str(font.name)
    return ""


@cache
def _installed() -> list[Any]:
    """Return the upright fonts, plain sans-serif ones first."""
    manager = font_manager.fontManager
    # Matplotlib lists the fonts only once, and misses any that are installed later.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError):
            manager.addfont(path)
    fonts = [
        font
        for font in manager.ttflist
        # The font of last resort has a box for every letter.
        if font.style == "normal" and "LastResort" not in font.name.replace(" ", "")
    ]
    return sorted(fonts, key=lambda font: (font.weight != 400, "Sans" not in font.name, font.name))
