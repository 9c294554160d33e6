"""The look of every figure. Figures are made without pyplot, so they need no display."""

from functools import cache
from pathlib import Path

from matplotlib import rcParams
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from sounder_ctl.base.errors import InputError

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9",
)  # fmt: skip
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)
GREY = "#666666"
# Matplotlib's own font has no Chinese, Japanese or Korean, so a site's name may need one of these.
_FALLBACK_FONTS = (
    "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Arial Unicode MS",
    "Noto Sans CJK JP", "WenQuanYi Zen Hei", "Droid Sans Fallback",
)  # fmt: skip


@cache
def _add_fallback_fonts() -> None:
    present = set(fontManager.get_font_names()) - set(rcParams["font.family"])
    fallbacks = [name for name in _FALLBACK_FONTS if name in present]
    rcParams["font.family"] = [*rcParams["font.family"], *fallbacks]


def new_figure(width_in: float = 8.0, height_in: float = 4.5) -> Figure:
    _add_fallback_fonts()
    return Figure(figsize=(width_in, height_in), dpi=130, layout="constrained")


def literal(text: str) -> str:
    """Users' text, safe from being read as mathematics."""
    return text.replace("$", r"\$")


def refuse_other_formats(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: a figure's name must end in .png, .pdf or .svg.")


def save_figure(figure: Figure, path: Path, simulated: bool = False) -> Path:
    """Save as PNG, PDF or SVG, by the name's extension."""
    refuse_other_formats(path)
    if simulated:
        figure.text(0.995, 0.005, "SIMULATED", color=RED, weight="bold", ha="right", va="bottom")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
    return path
