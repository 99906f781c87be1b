"""Arrays of expressions, with NumPy's indexing, broadcasting and products."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import sparse

from .._assignment import refuse
from .._errors import ModelError
from .array_functions import apply_function
from .expression import Broadcasting, Expression, Unpicklable, call_ufunc, formula_of

_COMPARISONS = (np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal)
_REDUCIBLE = (np.add, np.multiply, np.maximum, np.minimum)


class _Declined(np.ndarray):
    """SciPy's sparse arrays leave `@` to the other operand only if it converts to a 0-d array."""

    ndim = 0  # type: ignore[assignment]


class Vector(Broadcasting, Unpicklable, NDArrayOperatorsMixin):
    """An array of expressions. `size=` declares one, and this makes one of any others.

    It has indexing, slices, ``@`` with dense and sparse matrices, NumPy's functions and fracopt's
    operators. Comparing it gives a vector of relations.

    Examples
    --------
    >>> import fracopt as fo, numpy as np
    >>> x = fo.Problem(0, 1).state("x", size=2)
    >>> np.array([[0, 1], [-2, 0]]) @ x
    [x[1], -2*x[0]]
    """

    _entries: np.ndarray

    def __init__(self, entries: Any) -> None:
        own = np.array(entries_of(entries), dtype=object)
        if not own.ndim:
            raise ModelError(f"a Vector is made of a list of expressions, got {entries!r:.80}.")
        for index, entry in np.ndenumerate(own):
            own[index] = entry if isinstance(entry, Expression) else Expression(formula_of(entry))
        vars(self)["_entries"] = own

    @property
    def shape(self) -> tuple[int, ...]:
        return self._entries.shape

    @property
    def size(self) -> int:
        return self._entries.size

    @property
    def ndim(self) -> int:
        return self._entries.ndim

    @property
    def T(self) -> Vector:
        return Vector(self._entries.T)

    def sum(self, axis: int | None = None) -> Any:
        return _wrapped(self._entries.sum(axis))

    def mean(self, axis: int | None = None) -> Any:
        return self.sum(axis) / (self.size if axis is None else self.shape[axis])

    def dot(self, other: Any) -> Any:
        return self @ other

    def reshape(self, *shape: Any) -> Vector:
        return Vector(self._entries.reshape(*shape))

    def __len__(self) -> int:
        return len(self._entries)

    def __iter__(self) -> Iterator[Any]:
        return map(_wrapped, self._entries)

    def __getitem__(self, index: Any) -> Any:
        return _wrapped(self._entries[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        refuse("Vector", f"[{index}]", "Make a new one, with fo.Vector or np.concatenate.")

    def __setattr__(self, name: str, value: Any) -> None:
        refuse("Vector", name, "Give it in the declaration, or add a condition with p.subject_to.")

    __hash__ = object.__hash__

    def __bool__(self) -> bool:
        return all(map(bool, self._entries.flat))

    def __repr__(self) -> str:
        return np.array2string(self._entries, separator=", ", threshold=12)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return self._entries.copy().view(_Declined)

    def __mul__(self, other: Any) -> Any:
        return self @ other if sparse.isspmatrix(other) else np.multiply(self, other)

    def __rmul__(self, other: Any) -> Any:
        return _product(other, self) if sparse.isspmatrix(other) else np.multiply(other, self)

    def __matmul__(self, other: Any) -> Any:
        return _product(self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return _product(other, self)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        target = options.pop("out", (self,))[0]
        if not isinstance(target, Vector):  # For a vector, a += b simply makes a new one.
            raise ModelError("a NumPy array cannot take expressions in place. Write a = a + b.")
        if ufunc is np.matmul:
            return _product(*inputs)
        if method == "__call__" and not options:
            each = functools.partial(call_ufunc, ufunc)
            return each_of(each, *inputs, strict=ufunc in _COMPARISONS)
        if method in ("reduce", "accumulate") and ufunc in _REDUCIBLE:
            joining = np.frompyfunc(functools.partial(call_ufunc, ufunc), 2, 1)
            return _wrapped(getattr(joining, method)(self._entries, axis=options.get("axis") or 0))
        raise ModelError(f"np.{ufunc.__name__} takes a vector only in a plain call.")

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function in (np.dot, np.inner, np.vdot) and all(map(np.ndim, arguments)):
            return _product(*arguments)
        if function in (np.max, np.amax, np.min, np.amin) and len(arguments) + len(options) == 1:
            return (np.maximum if "max" in function.__name__ else np.minimum).reduce(self)
        if function is np.linalg.norm and len(arguments) + len(options) == 1:
            return np.sqrt((self**2).sum())
        if function is np.clip:
            return apply_function(function, arguments, options)
        return _wrapped(apply_function(function, tuple(map(_plain, arguments)), options))


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return entries_of(value) if isinstance(value, Vector) else value


def _wrapped(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_wrapped, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return Vector(value) if value.ndim else value.item()
    return value


def entries_of(value: Any) -> np.ndarray:
    """Return a vector, an array, a list or one value as a plain array of objects."""
    if isinstance(value, Vector):
        return vars(value)["_entries"]
    if isinstance(value, list | tuple):
        value = _plain(value)
    return np.asarray(value, dtype=object)


def is_many(value: Any) -> bool:
    """Whether it is a vector, or a user's own list or array."""
    return isinstance(value, Vector | list | tuple) or getattr(value, "ndim", 0) > 0


def each_of(function: Callable[..., Any], *arguments: Any, strict: bool = True) -> Any:
    """Apply a function entry by entry. If `strict`, only a single value is broadcast."""
    arrays = [entries_of(argument) for argument in arguments]
    shapes = list(dict.fromkeys(array.shape for array in arrays if array.ndim))
    try:
        np.broadcast_shapes(*shapes)
        agree = len(shapes) <= 1 or not strict
    except ValueError:
        agree = False
    if not agree:
        raise ModelError(f"the shapes {' and '.join(map(str, shapes))} do not match.")
    with np.errstate(all="ignore"):  # CasADi leaves floating-point flags set.
        return _wrapped(np.frompyfunc(function, len(arrays), 1)(*arrays))


def elementwise(*names: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Let a function take vectors for these arguments, if the first of them is one."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def spread(*arguments: Any, **keywords: Any) -> Any:
            given = signature.bind(*arguments, **keywords).arguments
            present = [name for name in names if name in given]
            if not is_many(given[names[0]]):
                return function(**given)
            return each_of(
                lambda *own: function(**given | dict(zip(present, own))),
                *(given[name] for name in present),
            )

        return spread

    return decorate


def _product(left: Any, right: Any) -> Any:
    """The matrix product, without the terms that a zero would multiply."""
    a, b = (v if sparse.issparse(v) else entries_of(v) for v in (left, right))
    if not (0 < a.ndim <= 2 and 0 < b.ndim <= 2 and a.shape[-1] == b.shape[0]):
        raise ModelError(f"@ cannot join the shapes {a.shape} and {b.shape}.")
    if sparse.issparse(b):
        found = _product(b.T, a.T)
        return found.T if isinstance(found, Vector) else found
    columns = b.reshape(b.shape[0], -1).T
    rows: list[tuple[Any, Any]]
    if sparse.issparse(a):
        a = sparse.csr_array(a)
        rows = list(zip(np.split(a.indices, a.indptr[1:-1]), np.split(a.data, a.indptr[1:-1])))
    else:
        rows = [(range(len(row)), row) for row in np.atleast_2d(a)]
    totals = np.empty((len(rows), len(columns)), dtype=object)
    for i, j in np.ndindex(totals.shape):
        pairs = ((factor, columns[j][k]) for k, factor in zip(*rows[i]))
        terms = [x * y for x, y in pairs if all(isinstance(v, Expression) or v for v in (x, y))]
        totals[i, j] = sum(terms, Expression(formula_of(0)))
    return _wrapped(totals.reshape(a.shape[:-1] + b.shape[1:]))
