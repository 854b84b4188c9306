"""What all problems share: immutability and leading batch axes."""

import functools
import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import FrozenInstanceError
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from baselines.problems.errors import InputError

Array = NDArray[Any]
Sparse = Any
"""A sparse array of SciPy's, which ships no types."""
Arrays = dict[str, Array]
"""A point or a dual: named arrays whose first axis runs over the instances."""
Axes = Mapping[str, tuple[str, ...]]
BUDGETS = ("power", "max_power", "antenna_power", "station_power", "user_power", "limits")


def _naming_arguments(build: Callable[..., None]) -> Callable[..., None]:
    """A constructor that answers a call which does not fit with the arguments that would."""

    @functools.wraps(build)
    def checked(self: Any, /, *values: Any, **named: Any) -> None:
        try:
            build(self, *values, **named)
        except TypeError:
            if (misfit := call_misfit(type(self), build, self, *values, **named)) is None:
                raise
            raise TypeError(misfit) from None

    return checked


def call_misfit(cls: type, function: Any, /, *values: Any, **named: Any) -> str | None:
    """Why a function that builds the class cannot be called with these arguments, if it cannot."""
    signature, names = inspect.signature(function), list(inspect.signature(cls).parameters)
    try:
        signature.bind_partial(*values, **named)  # an unknown name explains more than a missing one
        signature.bind(*values, **named)
    except TypeError as error:
        budgets = [name for name in names if name in BUDGETS]
        others = ", ".join(name for name in names if name not in budgets)
        listing = f"budgets: {', '.join(budgets)}. Its other " if budgets else ""
        return f"{cls.__name__}: {error}. Its {listing}arguments: {others}."
    return None


class Problem:
    """One optimisation problem, or a batch of independent ones: the base of every problem class.

    The leading axes of the arguments, written `...` in shapes, run over the instances and broadcast
    against each other. Array attributes are read-only copies, broadcast to `batch_shape`. Indexing
    selects instances, as in `problem[3]` or `problem[:, 0]`.

    Attributes:
        batch_shape: The shape of the leading axes; `()` for one instance.

    Examples:
        >>> import certify
        >>> problem = certify.SingleUser([[1, 2]], power=[1, 10, 100])
        >>> problem.batch_shape, float(problem[1].power)
        ((3,), 10.0)
    """

    batch_shape: tuple[int, ...]
    _maximise: ClassVar[bool] = True
    _unit: ClassVar[str] = "nats"
    _targets: ClassVar[bool] = False
    """Whether it minimises under targets that may be out of reach, which is then a verdict."""
    _max_min: ClassVar[bool] = False
    """Whether its value is the least of the SINRs over their weights."""
    _bound_convicts: ClassVar[bool] = False
    """Whether a value far beyond the bound makes a point infeasible, however little it misses."""
    _axes: Axes
    """The names of each array's trailing axes. The first entry is the channel."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith("baselines.") and "__init__" in vars(cls):
            setattr(cls, "__init__", _naming_arguments(cls.__init__))  # noqa: B010

    def _freeze(self, _axes: Axes, **fields: Any) -> None:
        """Store the fields, broadcasting the arrays' leading axes against each other."""
        leading = {
            name: fields[name].shape[: fields[name].ndim - len(axes)]
            for name, axes in _axes.items()
            if fields[name] is not None
        }
        try:
            shapes = set(leading.values())
            batch_shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        except ValueError:
            found = ", ".join(f"{name} has {shape}" for name, shape in leading.items() if shape)
            raise InputError(f"The leading (batch) axes do not broadcast: {found}.") from None
        for name, shape in leading.items():
            array = np.asarray(fields[name])
            if shape != batch_shape:
                array = np.broadcast_to(array, batch_shape + array.shape[len(shape) :])
            array.flags.writeable = False
            fields[name] = array
        vars(self).update(fields, _axes=_axes, batch_shape=batch_shape)

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        if not self.batch_shape:
            raise TypeError(f"{self!r} is one instance, not a batch, so it has no length.")
        return self.batch_shape[0]

    def __iter__(self) -> Iterator[Self]:
        return map(self.__getitem__, range(len(self)))

    def replace(self, **changes: Any) -> Self:
        """Build the same problem with some arguments changed.

        Args:
            **changes: New values for arguments of the class. None takes a budget away. A new
                channel must have its tone axis where the problem's own array has it, just after the
                batch axes.

        Returns:
            A new problem of the same class.

        Examples:
            >>> import certify
            >>> certify.SingleUser([[1, 2]], power=1).replace(power=None, antenna_power=2)
            SingleUser(1 rx, 2 tx, antenna_power)
        """
        first, *known = inspect.signature(type(self)).parameters
        if unknown := changes.keys() - {first, *known}:
            raise InputError(
                f"{type(self).__name__} has no argument {min(unknown)!r}; it has "
                f"{', '.join([first, *known])}."
            )
        depth = len(self.batch_shape)
        arguments: dict[str, Any] = {}
        for name, value in self._arguments().items():
            if name == "tone_axis":
                arguments[name] = -len(self._axes[first])
            elif isinstance(value, list | tuple):
                arguments[name] = type(value)(unbroadcast(part, depth) for part in value)
            else:
                # A list of equal amounts becomes one again, so that it fits another size.
                listed = name != first and sum(axis != "tone" for axis in self._axes[name]) == 1
                own = unbroadcast(value, depth)
                alike = (
                    listed
                    and name != "stations"
                    and own.ndim == value.ndim - depth
                    and np.ptp(own) == 0
                )
                arguments[name] = own.flat[0] if alike else own
        if changes.get("noise") is not None or changes.get("noise_covariance") is not None:
            arguments = {name: v for name, v in arguments.items() if not name.startswith("noise")}
        factory: Any = type(self)
        return factory(**(arguments | changes))

    def __getitem__(self, index: Any) -> Self:
        numbers = np.arange(math.prod(self.batch_shape)).reshape(self.batch_shape)[index]
        chosen = np.unravel_index(numbers, self.batch_shape) if self.batch_shape else index
        return self._with_arrays({name: array[chosen] for name, array in self._arrays().items()})

    def _arrays(self) -> Arrays:
        return {name: vars(self)[name] for name in self._axes if vars(self)[name] is not None}

    def _with_arrays(self, arrays: Mapping[str, Array | None]) -> Self:
        """A copy with some arrays replaced by others that are known to be valid."""
        other = object.__new__(type(self))
        fields: dict[str, Any] = {**vars(self), **arrays}
        other._freeze(**fields)
        return other

    def _arguments(self) -> dict[str, Any]:
        """Keyword arguments that build this problem again."""
        arguments: dict[str, Any] = self._arrays()
        if "limit_bounds" in arguments:
            arguments = {name: a for name, a in arguments.items() if not name.startswith("limit_")}
            arguments["limits"] = self._limit_coefficients(), vars(self)["limit_bounds"]
        if vars(self).get("tones") is not None:
            arguments["tone_axis"] = len(self.batch_shape)
        return arguments

    def _limit_coefficients(self) -> Array | None:
        """The `A` of `limits`."""
        return vars(self).get("limit_matrix")

    def _or_zeros(self, name: str, like: Array) -> Array:
        """An array that is only stored if it has an entry other than zero."""
        stored = vars(self).get(name)
        return np.broadcast_to(0.0, like.shape) if stored is None else stored

    @classmethod
    def _in_bits(cls) -> str | None:
        """Its unit with bits in place of nats, if it has nats."""
        return cls._unit.replace("nats", "bits") if "nats" in cls._unit else None

    @classmethod
    def _title(cls) -> str:
        """The name that results show for the class."""
        return cls.__name__

    def _describe(self) -> str:
        """The size of one instance, in words."""
        raise NotImplementedError

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError(f"Problems are frozen: build a new one to change {name}.")

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError(f"Problems are frozen: {name} cannot be deleted.")

    def __repr__(self) -> str:
        batch = f", batch {self.batch_shape}" if self.batch_shape else ""
        return f"{self._title()}({self._describe()}{batch})"


AnyProblem = TypeVar("AnyProblem", bound=Problem)


def unbroadcast(array: Array, depth: int) -> Array:
    """Without the leading batch axes that only repeat it."""
    while depth and array.strides[0] == 0:
        array, depth = array[0], depth - 1
    return array


def count(problem: Problem) -> int:
    """The number of instances."""
    return math.prod(problem.batch_shape)


def flatten(problem: AnyProblem) -> AnyProblem:
    """The same instances along exactly one batch axis, as solvers and bounds take them."""
    depth = len(problem.batch_shape)
    if depth == 1:
        return problem
    if depth == 0:  # views of read-only arrays, with nothing to broadcast
        single = object.__new__(type(problem))
        views = {name: array[None] for name, array in problem._arrays().items()}
        vars(single).update(vars(problem) | views, batch_shape=(1,))
        return single
    return problem._with_arrays(
        {name: a.reshape(count(problem), *a.shape[depth:]) for name, a in problem._arrays().items()}
    )


def take(arrays: Arrays, instances: Any) -> Arrays:
    """Some instances of a point or a dual."""
    return {name: array[instances] for name, array in arrays.items()}


def put(arrays: Arrays, instances: Any, values: Arrays) -> None:
    """Overwrite some instances of a point or a dual."""
    for name, array in arrays.items():
        array[instances] = values[name]


def assemble(size: int, parts: Sequence[tuple[Array, Arrays]], fill: float = 0) -> Arrays:
    """Arrays for `size` instances from those for subsets, padded with `fill` to the widest.

    Later parts overwrite earlier ones. A zero column changes no factor, so points can be merged.
    """
    assembled = {}
    for name in dict.fromkeys(name for _, arrays in parts for name in arrays):
        pieces = [(instances, arrays[name]) for instances, arrays in parts if name in arrays]
        shape = map(max, zip(*(array.shape[1:] for _, array in pieces), strict=True))
        merged = np.full((size, *shape), fill, np.result_type(*{a.dtype for _, a in pieces}))
        for instances, array in pieces:
            merged[instances] = fill
            corner: Any = (instances, *map(slice, array.shape[1:]))
            merged[corner] = array
        assembled[name] = merged
    return assembled
