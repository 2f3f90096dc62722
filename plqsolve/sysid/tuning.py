"""The paper's grid of hyperparameters, and the surface on it from which they were chosen."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from plqsolve._checks import Array, positive_number
from plqsolve.sysid.axes import axes_for


@dataclass(frozen=True, repr=False, eq=False)
class Tuning:
    """The criterion that chose α and γ, on a grid: smaller is better.

    Get one from `ImpulseModel.tuning`.

    Attributes
    ----------
    method : {"ml", "cv"}
        Marginal likelihood, or hold-out cross-validation.
    criterion : str
        What the values are, in words.
    alphas : ndarray
        The decays, along the first axis. For a kernel given as a matrix, one NaN.
    gammas : ndarray
        The weights, along the second axis.
    epsilons : ndarray or None
        With ``loss="vapnik"`` under cross-validation, the half-widths along a third axis.
    values : ndarray
        The criterion. It is infinite where a solve did not converge.
    alpha, gamma : float
        What was chosen. The likelihood is searched continuously, so its choice lies between the
        points of the grid.
    """

    method: str
    criterion: str
    alphas: Array
    gammas: Array
    epsilons: Array | None
    values: Array
    alpha: float | None
    gamma: float

    def plot(self, ax: Any = None) -> Any:
        """Draw the surface, with the choice marked; over ε, draw the best value.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from matplotlib.colors import LogNorm

        (panel,) = axes_for(ax, 1, 1)
        values = self.values if self.values.ndim == 2 else self.values.min(axis=2)
        values = np.where(np.isfinite(values), values, np.nan)
        if 1 in values.shape:
            over_gamma = len(self.alphas) == 1
            panel.plot(self.gammas if over_gamma else self.alphas, values.ravel(), ".-")
            panel.axvline(self.gamma if over_gamma else self.alpha, color="C1", linestyle="--")
            panel.set(xlabel="γ" if over_gamma else "α", ylabel=self.criterion)
            panel.set_xscale("log" if over_gamma else "linear")
            return panel
        excess = values - np.nanmin(values)
        floor = 1.0 if self.method == "ml" else 1e-3 * (np.nanmedian(excess) or 1.0)
        norm = LogNorm(floor, max(np.nanmax(excess), 10 * floor))
        # The decays crowd towards 1, so each gets a row of the same height.
        rows = np.arange(len(self.alphas))
        mesh = panel.pcolormesh(
            self.gammas, rows, np.maximum(excess, floor), norm=norm, cmap="viridis"
        )
        chosen = np.interp(self.alpha or 0.0, self.alphas, rows)
        panel.plot(self.gamma, chosen, "*", color="white", markeredgecolor="black", markersize=13)
        panel.set(xscale="log", xlabel="γ", ylabel="α", xlim=self.gammas[[0, -1]])
        panel.set_yticks(rows[::-2], [f"{alpha:.4g}" for alpha in self.alphas[::-2]])
        panel.grid(False)
        panel.figure.colorbar(mesh, ax=panel, label=f"{self.criterion},\nabove the least")
        return panel

    def __repr__(self) -> str:
        grid = " x ".join(map(str, np.shape(self.values)))
        return f"<Tuning: {self.criterion} on a grid of {grid}>"


def alpha_grid() -> Array:
    """Return the paper's 21 decays α for cross-validation.

    Returns
    -------
    ndarray of shape (21,)
        The values 0.01, 0.05, 0.10, ..., 0.95, 0.99.
    """
    return np.r_[0.01, np.arange(1, 20) / 20, 0.99]


def gamma_grid(centre: float) -> Array:
    """Return the paper's 50 weights γ for cross-validation.

    Parameters
    ----------
    centre : float
        The γ from the marginal likelihood; see `gamma_rule`.

    Returns
    -------
    ndarray of shape (50,)
        From ``centre / 100`` up to ``centre * 100``, evenly spaced in the logarithm.
    """
    return positive_number(centre, "centre") * np.logspace(-2, 2, 50)
