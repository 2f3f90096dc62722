"""Matplotlib's Axes for a plot. Matplotlib is imported only when one is drawn."""

from typing import Any

import numpy as np


def axes_for(ax: Any, rows: int, columns: int, **options: Any) -> Any:
    """Return the caller's Axes, one or ``rows * columns`` of them, or else new ones; flat."""
    if ax is None:
        import matplotlib.pyplot as plt

        size = (7.0, 3.2 if rows == 1 else 0.6 + 1.7 * rows)
        ax = plt.subplots(rows, columns, figsize=size, layout="constrained", **options)[1]
    axes = np.ravel(np.asarray(ax, dtype=object))
    if not all(hasattr(panel, "plot") and hasattr(panel, "figure") for panel in axes):
        raise TypeError("ax must be a Matplotlib Axes, or an array of them")
    if len(axes) not in (1, rows * columns):
        raise ValueError(f"ax must hold 1 or {rows * columns} Axes, but it holds {len(axes)}")
    return axes
