"""The Grunwald-Letnikov method of Pooseh, Almeida and Torres."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._arguments import whole
from .._assignment import read_only
from .._errors import ModelError
from .._operator import signed_operator
from .maps import Convolution
from .samples import MAX_INTERVALS, check_samples


def binomial_weights(alpha: float, count: int) -> np.ndarray:
    """Return (-1)^k binomial(alpha, k) for k < count, by w_k = w_(k-1) (1 - (alpha + 1) / k)."""
    k = np.arange(1, count)
    return np.cumprod(np.r_[1.0, (k - 1 - alpha) / k])


@read_only("Make a new one: fo.GrunwaldLetnikov({name}=...).")
@dataclass(frozen=True)
class GrunwaldLetnikov:
    r"""The paper's method on `n` equal intervals. It is first order.

    With $t_i = t_0 + ih$ and $w_k = (-1)^k \binom{\alpha}{k}$, the left Riemann-Liouville
    derivative is $h^{-\alpha} \sum_{k=0}^{i} w_k x_{i-k}$ and the right one
    $h^{-\alpha} \sum_{k=0}^{n-i} w_k x_{i+k}$. The Caputo derivative is that sum of $x$ minus
    its Taylor polynomial at the operator's end. An integral is $h$ times the sum over
    $i = 1..n$, and relations hold at those nodes.

    Parameters
    ----------
    n : int
        The number of intervals, from 2 to 10,000,000.
    shifted : bool
        Take the left derivatives one node ahead. Integrals and relations then use the nodes
        0..n-1, where the right sums need no shift.

    Examples
    --------
    >>> import fracopt as fo
    >>> fo.GrunwaldLetnikov.weights(0.5, 4).tolist()
    [1.0, -0.5, -0.125, -0.0625]
    >>> fo.GrunwaldLetnikov(2).apply([0, 1, 4], 1).tolist()
    [0.0, 2.0, 6.0]
    """

    n: int
    shifted: bool = False
    convergence_order: ClassVar[int] = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole(self.n, "GrunwaldLetnikov: n", 2, MAX_INTERVALS))
        if not isinstance(self.shifted, bool | np.bool_):
            raise ModelError(f"GrunwaldLetnikov: shifted is True or False, got {self.shifted!r}.")

    @staticmethod
    def weights(alpha: float, count: int) -> np.ndarray:
        """Return the first `count` weights. A negative order gives those of the integral."""
        signed_operator(alpha)
        return binomial_weights(alpha, whole(count, "count", 1, MAX_INTERVALS + 1))

    def apply(
        self, values: Any, alpha: float, side: str = "left", *, t0: float = 0, tf: float = 1
    ) -> np.ndarray:
        """Return the Riemann-Liouville sums of n + 1 values at the nodes of [t0, tf].

        A negative order gives the fractional integral. The shifted sum needs a value beyond the
        far end, so it is NaN at that node.
        """
        x, span = check_samples(values, self.n, t0, tf)
        operator = signed_operator(alpha, side)
        kernel = binomial_weights(operator.order, self.n + 1) * (span / self.n) ** -operator.order
        sums = Convolution(kernel, upper=side == "right") @ x
        if not self.shifted:
            return sums
        return np.r_[sums[1:], np.nan] if side == "left" else np.r_[np.nan, sums[:-1]]
