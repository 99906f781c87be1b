"""A CasADi function of one point, evaluated at many, without the cost of CasADi's own arrays."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca
import numpy as np


class Compiled:
    """Arrays have a row for each point. The next call overwrites the results."""

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self._buffers: dict[int, tuple[list[np.ndarray], list[np.ndarray], Callable, object]] = {}

    def __call__(self, *arguments: np.ndarray) -> list[np.ndarray]:
        points, f = len(arguments[0]), self.function
        if points not in self._buffers:
            inputs = [np.zeros((points, f.nnz_in(k))) for k in range(f.n_in())]
            outputs = [np.zeros((points, f.nnz_out(k))) for k in range(f.n_out())]
            buffer, call = f.map(points).buffer()
            for assign, arrays in ((buffer.set_arg, inputs), (buffer.set_res, outputs)):
                for k, array in enumerate(arrays):
                    if array.size:
                        assign(k, memoryview(array.reshape(-1)))  # type: ignore[arg-type]
            self._buffers[points] = inputs, outputs, call, buffer
        inputs, outputs, call, _ = self._buffers[points]
        for target, values in zip(inputs, arguments):
            target[:] = values
        call()
        return outputs
