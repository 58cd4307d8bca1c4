"""Places a panel's legend where it covers no data."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.path import Path
from matplotlib.transforms import Bbox, ScaledTranslation

from mlmc_cli.output.look import font_scale
from mlmc_cli.output.text import wrapped

_LETTERS_PER_INCH = 13
_PLACES: tuple[Any, ...] = (
    *("upper right", "upper left", "lower left", "lower right"),
    *("upper center", "lower center", "center right", "center left"),
)
_MARGIN = 3.5  # points, which is a little over half of a marker
_HEADROOM, _MOST_TRIES = 0.12, 7  # each try adds this share of the axes' height


def covers_data(axes: Axes, box: Bbox) -> bool:
    """Whether a box on the page meets any curve, marker, band, bar or note."""
    box = box.padded(_MARGIN * axes.figure.dpi / 72)
    if any(each.get_window_extent().overlaps(box) for each in (*axes.patches, *axes.texts)):
        return True
    return any(
        box.count_contains(path.vertices) or (is_drawn and path.intersects_bbox(box, is_filled))
        for path, is_drawn, is_filled in _outlines(axes)
    )


def _outlines(axes: Axes) -> Iterator[tuple[Path, bool, bool]]:
    """Each path on the page, with whether a line joins its points and whether it is filled."""
    for line in axes.lines:
        is_joined = line.get_linestyle() != "None"
        yield line.get_transform().transform_path(line.get_path()), is_joined, False
    for collection in axes.collections:
        if isinstance(collection, PathCollection):
            points = np.asarray(collection.get_offsets())
            yield Path(collection.get_offset_transform().transform(points)), False, False
            continue
        for path in collection.get_paths():
            on_page = collection.get_transform().transform_path(path)
            yield on_page, True, isinstance(collection, PolyCollection)


def place_legend(axes: Axes, key: Mapping[str, Artist]) -> None:
    """In a free corner, or in room that is made above the data, or else below the panel.

    The figure must have been laid out.
    """
    limits, frame = axes.get_ylim(), axes.get_window_extent()
    # A legend that is wider than its panel would take the panel's room.
    letters = frame.width / axes.figure.dpi * _LETTERS_PER_INCH / font_scale()
    labels = [wrapped(label, letters) for label in key]
    look: dict[str, Any] = {"handles": list(key.values()), "labels": labels, "frameon": False}
    look |= {"columnspacing": 1.0, "labelspacing": 0.3, "handletextpad": 0.5}
    boxes = {}
    for columns in sorted({1, min(2, len(key)), min(3, len(key)), min(4, len(key))}):
        for place in _PLACES:
            box = axes.legend(loc=place, ncols=columns, **look).get_window_extent()
            if box.width > frame.width:
                break
            boxes[place, columns] = box
    for _ in range(_MOST_TRIES):
        for (place, columns), box in boxes.items():
            if box.height < frame.height and not covers_data(axes, box):
                axes.legend(loc=place, ncols=columns, **look)
                return
        top = axes.transAxes.transform((0, 1 + _HEADROOM))
        axes.set_ylim(top=axes.transData.inverted().transform(top)[1])
    axes.set_ylim(limits)
    below = (axes.xaxis.label.get_window_extent().y0 - frame.y0) / axes.figure.dpi
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=axes.transAxes + ScaledTranslation(0, below, axes.figure.dpi_scale_trans),
        ncols=max((columns for _, columns in boxes), default=1),
        **look,
    )
