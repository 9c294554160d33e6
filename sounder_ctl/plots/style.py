"""The look of every figure. Figures are made without pyplot, so they need no display."""

from pathlib import Path

from matplotlib.figure import Figure

from sounder_ctl.base.errors import InputError

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9",
)  # fmt: skip
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)
GREY = "#666666"


def new_figure(width_in: float = 8.0, height_in: float = 4.5) -> Figure:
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
