"""How a model describes itself to the code that all models share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from inspect import signature
from types import SimpleNamespace
from typing import Any, ClassVar

from .. import _checks as check
from .._caller import caller_scope
from .._spellings import unknown_argument
from .._storage.records import Registry
from ..errors import DataWarning, idle_options, warn
from ..formula import ModelFrame, OnMissing, RowOption, evaluate_formula
from ..formula.misreadings import refuse_misreadings
from ..formula.table import frozen_copy
from ..formula.variables import as_table
from ..rng import fresh_seed
from .call import Call, FitRequest, is_given, name_of, private_copy

MODELS: Registry[type[Model]] = Registry()  # by the name of their function
_DATA_ARGUMENTS = ("formula", "data", "X", "y")


def absorbing_error(subject: str) -> ValueError:
    return ValueError(
        f"{subject} cannot absorb the effects after '|'. Use lm, rlm with method=\"M\", or gkrr with "
        'sigma_method="adaptive" or "robust"; or if the levels are few, write them as factor(g) in place of '
        "'|'."
    )


class Model(ABC):
    """The class describes a model, and an instance holds the checked options of one call.

    ``class LM(Model, function=lm)`` ties it to its public function, whose signature is the only list
    of its options. Only `check_options` may set attributes: after it, an instance never changes.
    """

    function: ClassVar[Callable[..., Any]]
    name: ClassVar[str]
    defaults: ClassVar[dict[str, Any]]  # of the options, in the order of the signature
    na_actions: ClassVar[tuple[str, ...]] = ("fail", "omit")
    needs_response: ClassVar[bool] = False  # a missing response is refused, whatever ``na_action`` is
    _is_checked = False

    def __init_subclass__(cls, function: Callable[..., Any] | None = None) -> None:
        if function is None:
            return
        parameters = signature(function).parameters
        cls.function = function
        cls.name = function.__name__
        cls.defaults = {name: one.default for name, one in parameters.items() if name not in _DATA_ARGUMENTS}
        MODELS[cls.name] = cls

    def __init__(self, options: Mapping[str, Any], drawn_seed: int | None = None) -> None:
        """Check the ``options``, which replace some of the defaults.

        ``drawn_seed`` is the seed that an earlier fit drew for ``seed=None``, if this one is to repeat it.
        """
        for name in options.keys() - self.defaults.keys():
            raise unknown_argument(self.name, name, self.defaults)
        self.options = SimpleNamespace(**{**self.defaults, **options})
        self.drawn_seed = drawn_seed
        self.idle: list[str] = []  # the sentences on options that have no effect
        self.check_options()
        self.on_missing = OnMissing(check.choice("na_action", self.options.na_action, self.na_actions))
        self._is_checked = True

    def __setattr__(self, name: str, value: Any) -> None:
        if self._is_checked:
            raise AttributeError(
                f"A model does not change once its options are checked, since many fits may share it. Set "
                f"{name} in check_options, or if it depends on the data, return it from start()."
            )
        super().__setattr__(name, value)

    @classmethod
    def fit_call(cls, arguments: Mapping[str, Any]) -> Any:
        """Check the options of a call of the function, and fit. ``arguments`` are its ``locals()``."""
        model = cls({name: arguments[name] for name in cls.defaults})
        return model.fit(FitRequest(arguments["formula"], arguments["data"]))

    # What a model adds

    def check_options(self) -> None:  # noqa: B027
        """Check what can be checked without the data, and keep the clean values."""

    def check_absorbed(self) -> None:
        """Refuse a formula with ``|``, unless the model can absorb effects under its options."""
        raise absorbing_error(self.name)

    def sides(self) -> list[RowOption]:
        """The options that have a value for each row, such as ``weights``."""
        return []

    @abstractmethod
    def fit_frame(self, call: Call, frame: ModelFrame) -> Any:
        """Fit the model to a frame whose subset and missing values have been dealt with."""

    # What it gets

    def given(self, *names: str) -> dict[str, bool]:
        """Whether the user gave each of these options, as keywords for `warn_if_idle`."""
        return {name: is_given(getattr(self.options, name), self.defaults[name]) for name in names}

    def note_if_idle(self, is_idle: bool, circumstance: str, *names: str) -> None:
        """In `check_options`: if ``is_idle``, note those of these options that the user gave."""
        self.idle += idle_options(is_idle, circumstance, **self.given(*names))

    def seed(self, given: Any) -> Any:
        """The ``given`` seed. For None, a random one, which is recorded so that update() can repeat it."""
        if given is not None:
            return given
        if self.drawn_seed is None:
            self.drawn_seed = fresh_seed()
        return self.drawn_seed

    def fit(self, request: FitRequest) -> Any:
        call, frame = self.evaluate(request)
        return self.fit_frame(call, self.screened(frame))

    def screened(self, frame: ModelFrame) -> ModelFrame:
        """The frame after its subset and missing values, with the warnings about it and about the options."""
        frame = frame.screened(self.on_missing, self.needs_response)
        for message in [*self.idle, *frame.messages]:
            warn(message, DataWarning)
        return frame

    def evaluate(self, request: FitRequest, quiet: bool = False) -> tuple[Call, ModelFrame]:
        """Record the call, and evaluate its formula on all rows.

        An `RRandom` among the options must not have been advanced yet, since the call keeps a copy for
        update(). ``quiet`` is for a formula that has been warned of before.
        """
        scope = caller_scope()
        subset = self.options.subset if request.rows is None else request.rows
        table = as_table(request.data)
        sides = self.sides()
        written = request.formula if request.written is None else request.written
        for text in [written, subset, *(side.given for side in sides)]:
            if isinstance(text, str) and text not in table:
                refuse_misreadings(text, table.names)
        frame = evaluate_formula(request.formula, table, scope, subset, sides, request.pinned, quiet)
        if frame.absorbed:
            self.check_absorbed()
        given = self.given(*self.defaults)
        options = {name: value for name, value in vars(self.options).items() if given[name]}
        if "subset" in options and not isinstance(self.options.subset, str):
            options["subset"] = frame.selected
        constants = frame.constants
        if (earlier := request.same_data_as) is None:
            data_name = name_of(request.data, scope.maps)
            data = frozen_copy(request.data)
        else:
            data_name = earlier.data_name
            data = earlier.data
            constants = {**earlier.constants, **constants}
        call = Call(
            function=self.name,
            formula=str(request.formula),
            data_name=data_name,
            options=private_copy(options, {}),
            selected=frame.selected,
            from_matrix=request.from_matrix,
            constants=constants,
            drawn_seed=self.drawn_seed,
            data=data,
            within=None if earlier is None else earlier.within,
            is_cov_type_implied=request.is_cov_type_implied,
            n_rows=len(frame.index),
        )
        return call, frame
