"""The numbers that a fit found, with their errors, and its report."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._arguments import real
from .._errors import ModelError

# The report lists correlations from this size on.
_STRONG = 0.5


@dataclass(frozen=True, eq=False)
class Estimates:
    """`data` has, for each measured series: its name, experiment, t, values and residuals."""

    names: list[str]
    values: np.ndarray
    covariance: np.ndarray
    robust_covariance: np.ndarray
    residuals: np.ndarray
    data: list[dict[str, Any]]
    is_absolute: bool
    is_correlated: bool
    notes: list[str]

    @property
    def ssr(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def aic(self) -> float:
        n = self.residuals.size
        misfit = self.ssr if self.is_absolute else n * np.log(max(self.ssr, 1e-300) / n)
        return float(misfit + 2 * len(self.names))

    def errors(self, robust: bool) -> np.ndarray:
        return np.sqrt(np.diag(self.robust_covariance if robust else self.covariance))

    def half_widths(self, slopes: np.ndarray, level: float, robust: bool) -> np.ndarray:
        """Return those of the confidence intervals of quantities with these gradients."""
        if not 0 < real(level, "level") < 1:
            raise ModelError(f"level must lie between 0 and 1, such as 0.95; got {level}.")
        freedom, share = self.residuals.size - len(self.names), (1 + level) / 2
        factor = special.ndtri(share) if self.is_absolute else special.stdtrit(freedom, share)
        covariance = self.robust_covariance if robust else self.covariance
        is_free = np.isinf(np.diag(covariance))
        own = slopes[..., ~is_free]
        variances = np.einsum("...i,ij,...j", own, covariance[np.ix_(~is_free, ~is_free)], own)
        return np.where(slopes[..., is_free].any(axis=-1), np.inf, factor * np.sqrt(abs(variances)))

    def report(self) -> str:
        n, width = self.residuals.size, max(map(len, self.names)) + 1
        facts = {
            "data points": n,
            "variables": len(self.names),
            "sum of squares": f"{self.ssr:.8g}",
        }
        facts |= {"rms": f"{np.sqrt(self.ssr / n):.5g}", "AIC": f"{self.aic:.6g}"}
        sections = {"Fit Statistics": [f"{key:<15}= {value}" for key, value in facts.items()]}
        errors, lines = self.errors(False), []
        for name, value, error, robust in zip(self.names, self.values, errors, self.errors(True)):
            line = f"{name + ':':<{width}} {value:<#13.7g} +/- {error:.3g}"
            line += f" ({error / abs(value):.2%})" if value and np.isfinite(error) else ""
            lines.append(line + f", robust +/- {robust:.3g}" * self.is_correlated)
        sections |= {"Variables": lines, "Correlations": self._correlations(), "Notes": self.notes}
        blocks = (["[[" + title + "]]", *own] for title, own in sections.items() if own)
        return "\n".join("\n    ".join(block) for block in blocks)

    def _correlations(self) -> list[str]:
        with np.errstate(all="ignore"):
            matrix = self.covariance / np.outer(self.errors(False), self.errors(False))
        pairs = itertools.combinations(range(len(self.names)), 2)
        strong = sorted(
            (p for p in pairs if abs(matrix[p]) >= _STRONG), key=lambda p: -abs(matrix[p])
        )
        return [f"C({self.names[i]}, {self.names[j]}) = {matrix[i, j]:+.4f}" for i, j in strong]
