"""Users' text as a picture can show it: in glyphs that a font has, and no wider than there is room for."""

from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.textpath import text_to_path

_MOST_CHARACTERS = 200


def drawable(words: str) -> tuple[str, list[str]]:
    """The words without what would be drawn as a box, such as an emoji, and the font families that they need."""
    usual = FontProperties()
    families, missing = list(usual.get_family()), _missing(set(words) - {" "}, findfont(usual))
    for font in fontManager.ttflist:
        letters = {character for character in missing if character.isalpha()}
        if not letters:
            break
        regular = font.style == "normal" and font.weight == 400
        if regular and "Last Resort" not in font.name and (found := letters - _missing(letters, font.fname)):
            families.append(font.name)
            missing -= found
    shown = "".join(_stand_in(character) if character in missing else character for character in words)
    return " ".join(shown.split()).replace(" :", ":"), families


def fitted_title(title: str, size: float, width_pt: float) -> tuple[str, FontProperties]:
    """In a title like `name: what it shows`, a name that is too long loses its end."""
    name, colon, rest = title.rpartition(": ") if ": " in title else (title, "", "")
    title, families = drawable(f"{name[:_MOST_CHARACTERS]}{colon}{rest[:_MOST_CHARACTERS]}")
    name, colon, rest = title.rpartition(": ") if ": " in title else (title, "", "")
    font, title = FontProperties(family=families, size=size), f"{name}{colon if name else ''}{rest}"
    while name and text_to_path.get_text_width_height_descent(title, font, ismath=False)[0] > width_pt:
        name = name[: len(name) * 9 // 10]
        title = f"{name}…{colon}{rest}"
    return title or " ", font


def _missing(characters: set[str], font_file: str) -> set[str]:
    try:
        font = get_font(font_file)
    except (OSError, RuntimeError):  # it was removed since Matplotlib listed the fonts
        return characters
    return {character for character in characters if not font.get_char_index(ord(character))}


def _stand_in(character: str) -> str:
    if character.isspace():
        return " "
    return "?" if character.isalnum() else ""
