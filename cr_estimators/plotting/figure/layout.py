"""Where a plot's labels, legend and caption go, so that none is cut off or hides another.

A figure that a plot made for itself grows to hold them. Axes that the caller gave keep their figure's
size, and the text is fitted to their share of it. Lengths are in points.
"""

from __future__ import annotations

import re
import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend
    from matplotlib.transforms import Bbox

#: The mean width of a character, in units of the font size, with some to spare.
CHARACTER = 0.58
# What ticks and an axis label take, beside or below the axes.
_MARGIN = 55.0
# The share of the width that a legend may take, inside the axes and beside them.
_INSIDE, _BESIDE = 0.55, 0.33
# The share of a cell's width or height that all its text may take.
_MOST_TEXT = 0.75
# A legend with more lines than this stands beside the axes, where it hides nothing.
_MOST_LINES_INSIDE = 6
# No reader can match more entries than this to their curves.
_MOST_ENTRIES = 40


@dataclass
class Page:
    """What has been drawn on some axes, kept on them so that a later plot can add to it."""

    kind: str
    #: The figure's first size, if the plot made it and so may enlarge it.
    own_size: tuple[float, float] | None = None
    finished: bool = False
    legend_title: str = ""
    beside: bool = False
    #: What the vertical label says of the bands of curves.
    bands: str = ""
    #: The paragraphs of the caption.
    caption: list[str] = field(default_factory=list)
    #: The times and fractions failed that probability paper must show.
    in_view: list[Any] = field(default_factory=list)
    #: The name, colour and units of each curve whose numbers at risk are shown.
    at_risk: list[Any] = field(default_factory=list)
    at_risk_texts: list[Artist] = field(default_factory=list)


def page(ax: Axes) -> Page:
    """Return the record of some axes."""
    return vars(ax).setdefault("cr_estimators_page", Page(""))


def axes(ax: Axes | None, kind: str) -> Axes:
    """Return the given axes or the current ones; a new figure's, if those hold another ``kind`` of plot."""
    own_size = None
    if ax is None:
        import matplotlib.pyplot as plt

        figure = plt.gcf()
        if figure.axes and figure.gca().has_data() and page(figure.gca()).kind not in ("", kind):
            figure = plt.figure()
        size = figure.get_size_inches()
        if not figure.axes and np.allclose(size, plt.rcParams["figure.figsize"]):
            own_size = 72 * size[0], 72 * size[1]
            if figure.get_layout_engine() is None:
                # Unlike the constrained engine, this one lets the caller go on to call tight_layout.
                figure.set_layout_engine("tight")
        ax = figure.gca()
    if not ax.has_data() and (page(ax).finished or page(ax).kind != kind):
        vars(ax)["cr_estimators_page"] = Page(kind, own_size or page(ax).own_size)
    return ax


def points(size: str | float) -> float:
    """Return a font size, such as ``"small"``, in points."""
    from matplotlib.font_manager import FontProperties

    return float(FontProperties(size=size).get_size_in_points())


def wrapped(text: str, length: float, size: str | float, indent: str = "") -> str:
    """Break a text into lines that fit a length. A line with mathematics in it stays whole."""
    width = max(int(length / (CHARACTER * points(size))), 8)

    def filled(line: str) -> str:
        if len(line) <= width or "$" in line.replace(r"\$", ""):
            return line
        # A short bracket, and a name with its value, are not broken.
        whole = re.sub(
            r"\([^()]{1,20}\)| [=≥≤] |: (?=-?\d)",
            lambda found: found.group().replace(" ", "\0") if len(found.group()) < width else found.group(),
            line,
        )
        return textwrap.fill(whole, width, subsequent_indent=indent, break_on_hyphens=False).replace(
            "\0", " "
        )

    return "\n".join(map(filled, text.split("\n")))


def _extent(artist: Artist) -> tuple[float, float]:
    assert artist.figure is not None
    width, height = np.array(artist.get_window_extent().size) * 72 / artist.figure.dpi
    return width, height


def _cell(ax: Axes) -> Bbox:
    """Return the share of the figure that belongs to some axes and their text, as fractions."""
    from matplotlib.transforms import Bbox

    if (spec := ax.get_subplotspec()) is None:
        return ax.get_position()
    grid = spec.get_gridspec()
    if spec.get_topmost_subplotspec() is not spec:
        return spec.get_position(ax.figure)  # type: ignore[arg-type]
    ratios: Any = grid.get_width_ratios(), grid.get_height_ratios()
    x, y = (np.cumsum([0, *each]) / np.sum(each) for each in ratios)
    columns, rows = spec.colspan, spec.rowspan
    return Bbox([[x[columns.start], 1 - y[rows.stop]], [x[columns.stop], 1 - y[rows.start]]])


def room(ax: Axes) -> tuple[float, float]:
    """Return the width and the height that the axes and their text may take, before the figure grows."""
    if (size := page(ax).own_size) is not None and len(ax.figure.axes) == 1:
        return size
    width, height = np.multiply(_cell(ax).size, ax.figure.bbox.size) * 72 / ax.figure.dpi
    return width, height


def _grows(ax: Axes) -> bool:
    return page(ax).own_size is not None and len(ax.figure.axes) == 1


def _legend(ax: Axes, width: float, size: str, shown: int | None = None, **options: Any) -> Legend:
    """Make a legend of at most about a width, with all the entries or the first ``shown``."""
    from matplotlib.lines import Line2D

    handles, names = ax.get_legend_handles_labels()
    if shown is not None:
        handles = [*handles[:shown], Line2D([], [], linestyle="None")]
        names = [*names[:shown], f"and {len(names) - shown} more"]
    return ax.legend(
        handles,
        [wrapped(name, width - 3.6 * points(size), size) for name in names],
        title=wrapped(page(ax).legend_title, width - points(size), size) or None,
        fontsize=size,
        title_fontsize=size,
        alignment="left",
        frameon=False,
        **options,
    )


def _place_legend(ax: Axes, width: float, height: float) -> tuple[float, float]:
    """Add the legend, and return its width and height if it stands beside the axes."""
    record, count = page(ax), len(ax.get_legend_handles_labels()[1])
    if not count:
        return 0.0, 0.0
    if not record.beside:
        names = [record.legend_title, *ax.get_legend_handles_labels()[1]]
        text = wrapped("\n".join(filter(None, names)), _INSIDE * width - 3.6 * points("small"), "small")
        if text.count("\n") < min(_MOST_LINES_INSIDE, height / (4 * points("small"))):
            _legend(ax, _INSIDE * width, "small", loc="best")
            return 0.0, 0.0
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0), "borderaxespad": 0.3}
    if _grows(ax):
        return _extent(
            _legend(ax, 0.45 * width, "small", _MOST_ENTRIES if count > _MOST_ENTRIES + 1 else None, **place)
        )
    limit, count = _BESIDE * width, min(count, _MOST_ENTRIES + 1)
    first = count - 1 if count < len(ax.get_legend_handles_labels()[1]) else None
    for size, spacing in (("small", 0.5), ("x-small", 0.3), ("xx-small", 0.2)):
        extent = _extent(_legend(ax, limit, size, first, labelspacing=spacing, **place))
        if extent[1] <= height:
            return extent
    while extent[1] > height and count > 1:
        count = max(min(int(count * height / extent[1]), count) - 1, 1)
        extent = _extent(_legend(ax, limit, "xx-small", count, labelspacing=0.2, **place))
    return extent


def below(ax: Axes, x: Any = "axes fraction") -> dict[str, Any]:
    """Return the options of an annotation that hangs under the label of the horizontal axis."""
    return {
        "xycoords": (x, ax.xaxis.label),
        "textcoords": "offset points",
        "va": "top",
        "annotation_clip": False,
    }


def _place_caption(ax: Axes, width: float, height: float, sizes: tuple[str, ...]) -> float:
    """Write the caption under the axes, in the first of some sizes that fits, and return its height."""
    record = page(ax)
    for old in [text for text in ax.texts if text.get_gid() == "caption"]:
        old.remove()
    if not record.caption:
        return 0.0
    for size in sizes:
        lines = wrapped("\n".join(record.caption), width, size, indent="    ").split("\n")
        if len(lines) <= (most := max(height / (1.35 * points(size)), 2)):
            break
    else:
        lines = [*lines[: int(most) - 1], "... (the rest needs a larger figure)"]
    ax.annotate("\n".join(lines), (0, 0), (0, -8), fontsize=size, linespacing=1.3, gid="caption", **below(ax))
    return 8 + 1.35 * points(size) * len(lines)


def _make_room(ax: Axes) -> None:
    """Lay the figure out now, if the text around the axes leaves their cell and no engine will mend that.

    A figure whose axes were placed by hand stays as it is.
    """
    from matplotlib.layout_engine import PlaceHolderLayoutEngine, TightLayoutEngine

    figure: Any = ax.figure
    if figure is not figure.figure:
        return
    engine, specs = figure.get_layout_engine(), [each.get_subplotspec() for each in figure.axes]
    if _grows(ax) and isinstance(engine, TightLayoutEngine):
        engine.execute(figure)
    if engine is not None and not isinstance(engine, PlaceHolderLayoutEngine):
        return
    if not all(
        spec and not spec.get_topmost_subplotspec().get_gridspec().locally_modified_subplot_params()
        for spec in specs
    ):
        return
    # Ticks and wide captions depend on the size of the axes, so one pass may not be enough.
    for _ in range(3):
        needed, cell = ax.get_tightbbox(for_layout_only=True), _cell(ax).transformed(figure.transFigure)
        if needed is None or (cell.contains(*needed.min) and cell.contains(*needed.max)):
            return
        # Where text takes nearly all of a cell, no layout exists.
        spare = (
            np.subtract(each.get_tightbbox(for_layout_only=True).size, each.bbox.size) for each in figure.axes
        )
        if any(
            (text > _MOST_TEXT * np.array(_cell(each).transformed(figure.transFigure).size)).any()
            for each, text in zip(figure.axes, spare)
        ):
            return
        TightLayoutEngine().execute(figure)
        if len(specs) > 1:
            return


def finish(
    ax: Axes, x: str, y: str, *, beside: bool = False, legend_title: str = "", table_height: float = 0.0
) -> Axes:
    """Label the axes, add the legend and the caption, and make room for them.

    The legend stands ``beside`` the axes if it would hide data; ``table_height`` is kept free below them.
    """
    from . import ticks

    record, (width, height), grows = page(ax), room(ax), _grows(ax)
    record.beside, record.legend_title = record.beside or beside, legend_title or record.legend_title
    ticks.replace_default(ax.xaxis)
    ticks.replace_default(ax.yaxis)
    length = width - 1.3 * _MARGIN
    if grows:
        legend = _place_legend(ax, width, height - _MARGIN)
        under = table_height + _place_caption(ax, length + 0.9 * legend[0], np.inf, ("small",))
        tall = max(height - _MARGIN, legend[1])
    else:
        under = _place_caption(ax, length, 0.3 * height, ("x-small", "xx-small"))
        length -= _place_legend(ax, width, height - _MARGIN - under)[0]
        tall = height - _MARGIN - under - table_height
    ax.set_xlabel(wrapped(x, length, ax.xaxis.label.get_fontsize()))
    ax.set_ylabel(wrapped(y, tall, ax.yaxis.label.get_fontsize()))
    if grows:
        # The axes keep over half of the width, however wide the legend is.
        wide = max(width, 1.3 * legend[0] + 2 * _MARGIN) + legend[0]
        figure: Any = ax.figure
        figure.set_size_inches(np.ceil(wide / 7.2) / 10, np.ceil((tall + _MARGIN + under) / 7.2 - 1e-6) / 10)
    record.finished = True
    _make_room(ax)
    return ax
