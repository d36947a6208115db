"""The look of every figure: legible in print, in grey and to colour-blind readers."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure

from lambdaplane.files.writing import replacing

#: Okabe and Ito's palette, without its yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<")
GREY = "#555555"

_STYLE = {
    "axes.axisbelow": True,
    "axes.formatter.limits": (-5, 8),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.linewidth": 0.7,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "errorbar.capsize": 2,
    "font.size": 8.5,
    "grid.color": "#E4E4E4",
    "grid.linewidth": 0.6,
    "legend.edgecolor": "none",
    "legend.framealpha": 1,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.2,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "savefig.dpi": 200,
    "svg.hashsalt": "lambdaplane",  # The same figure gives the same file.
    "text.parse_math": False,  # A $ in a user's text is a $.
}


@contextmanager
def drawing(stem: Path, width: float, height: float, *, svg: bool = False) -> Iterator[Figure]:
    """A figure of this size in inches, saved afterwards as PNG and PDF, and as SVG if asked."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((width, height), layout="constrained")
        yield figure
        with replacing(stem.with_suffix(".png")) as draft:
            figure.savefig(draft, format="png")
        figure.set_layout_engine("none")  # Laying out is most of the work, and is now done.
        with replacing(stem.with_suffix(".pdf")) as draft:
            figure.savefig(draft, format="pdf", metadata={"CreationDate": None})
        if svg:
            with replacing(stem.with_suffix(".svg")) as draft:
                figure.savefig(draft, format="svg", metadata={"Date": None})
