"""Fonts for the characters that matplotlib's own font lacks. Only PNG needs them."""

from contextlib import suppress
from typing import Any


def fallbacks(figure: Any) -> list[str]:
    """Installed families that between them have the figure's other characters, as far as there are any."""
    from matplotlib import font_manager, ft2font, text

    wanted = {ord(sign) for label in figure.findobj(text.Text) for sign in label.get_text()}
    wanted -= ft2font.FT2Font(font_manager.findfont("DejaVu Sans")).get_charmap().keys()
    upright = (font for font in font_manager.fontManager.ttflist if font.style == "normal" and font.weight == 400)
    families = []
    for font in sorted(upright, key=lambda font: ("Sans" not in font.name, font.name, font.fname)):
        if not wanted:
            break
        with suppress(OSError, RuntimeError):  # removed since matplotlib listed it, or damaged
            if "Last Resort" not in font.name and (has := wanted & ft2font.FT2Font(font.fname).get_charmap().keys()):
                families.append(font.name)
                wanted -= has
    return families
