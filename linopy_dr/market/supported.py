"""What a linopy model may hold. The lists say what is understood, so a new feature of linopy is refused."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, NoReturn

import numpy as np
from linopy import Constraint, LinearExpression, Model, QuadraticExpression, Variable

from linopy_dr.errors import InputError, warn

MODEL_PARTS = {
    *("_variables", "_constraints", "_objective"),
    # Records of what has been written into those three.
    *("_piecewise_formulations", "_relaxed_registry", "_sos_reformulation_state"),
    *("_xCounter", "_cCounter", "_varnameCounter", "_exprnameCounter", "_connameCounter", "_pwlCounter"),
    # Stores, settings and results, which say nothing of the optimum.
    *("_expressions", "_parameters", "_blocks", "_chunk", "_dtypes", "_force_dim_names", "_auto_mask"),
    *("_freeze_constraints", "_sparse", "_set_names_in_solver_io", "_solver_dir", "_solver"),
    *("_solution", "_dual", "_status", "_termination_condition", "__weakref__", "emptied"),
}
NOTES = {"name", "label_range", "units", "long_name", "description"}
VARIABLE_ARRAYS = {"labels", "lower", "upper", "scaling", "solution", "_stashed_lower", "_stashed_upper"}
VARIABLE_ATTRIBUTES = NOTES | {"binary", "integer", "semi_continuous", "sos_type", "sos_dim", "big_m_upper"}
CONSTRAINT_ARRAYS = {"labels", "coeffs", "vars", "sign", "rhs", "scaling", "dual", "binary_var", "binary_val"}
CONSTRAINT_ATTRIBUTES = NOTES | {"slack_positive", "slack_negative"}
OBJECTIVE_PARTS = {"_expression", "_model", "_sense", "_scaling", "_value"}
OBJECTIVE_ARRAYS = {"coeffs", "vars", "const"}


class CheckedVariable(Variable):
    """A variable whose selections refuse changes, which linopy would make to a copy."""

    __slots__ = ()

    def update(self, **bounds: Any) -> Variable:
        _require_original(self, self.model.variables.data)
        return super().update(**bounds)


class CheckedConstraint(Constraint):
    """The same for a constraint."""

    __slots__ = ()

    def update(self, *arguments: Any, **parts: Any) -> Constraint:
        _require_original(self, self.model.constraints.data)
        return super().update(*arguments, **parts)


def _require_original(array: Variable | Constraint, held: Mapping[str, Any]) -> None:
    if array is not held.get(array.name):
        raise ValueError(
            f"a change to a part or a copy of {array.name!r} does not reach the model. "
            "Add a constraint on that part, or change the whole with an array made by `where`"
        )


class CheckedModel(Model):
    """A model that refuses what linopy would accept and then forget.

    `emptied` names the constraints that have lost every row, to masked terms or to an empty selection.
    """

    __slots__ = ("emptied",)

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.emptied: list[str] = []

    def add_variables(self, *arguments: Any, **options: Any) -> Variable:
        variable = super().add_variables(*arguments, **options)
        variable.__class__ = CheckedVariable
        return variable

    def add_constraints(self, *arguments: Any, **options: Any) -> Any:
        if options.get("penalty") is not None and self.objective.expression.empty:
            raise ValueError(
                "penalty= adds to the market's cost, and there is none yet. In the market, add costs "
                "first. In the plant, add a variable for the excess, and charge for it in add_energy_profit"
            )
        constraint = super().add_constraints(*arguments, **options)
        if type(constraint) is Constraint:
            constraint.__class__ = CheckedConstraint
            labels = constraint.data.variables["labels"].values
            all_masked = options.get("mask") is None and labels.size and (labels < 0).all()
            if all_masked or 0 in (constraint.sizes.get("scenario"), constraint.sizes.get("period")):
                self.emptied.append(constraint.name)
        return constraint

    def report_emptied(self, source: str) -> None:
        """Warn of each constraint that has no rows. One without even masked rows is removed."""
        for name in self.emptied:
            if name not in self.constraints:
                continue
            if self.constraints[name].labels.size:
                why = (
                    "linopy drops each row that has a masked term. "
                    "Sum with `total`, or call .fillna(0) on the masked variable"
                )
            else:
                why = "it selects no scenario or period. A model file is given one period at a time"
                self.remove_constraints(name)
            warn(f"{source}: the constraint {name!r} has no rows, because {why}.")

    def add_sos_constraints(
        self, variable: Variable, sos_type: Literal[1, 2], sos_dim: str, big_m: float | None = None
    ) -> None:
        if variable is not self.variables[variable.name]:
            raise ValueError(
                f"linopy ignores an SOS set on a part or a copy of {variable.name!r}. "
                "Add a variable that equals that part, and make the set of the whole of it"
            )
        super().add_sos_constraints(variable, sos_type, sos_dim, big_m)


def check_supported(m: Model, source: str = "models") -> None:
    """Refuse, by name, anything that is not on the lists. `source` says where the model was written."""

    def refuse(what: str, feature: object) -> NoReturn:
        raise InputError(
            f"{source}: {what} has {feature!r}, which drmodel does not understand. "
            "Write it with linear constraints on continuous, integer and binary variables."
        )

    def only(what: str, found: Iterable[Any], known: set[str]) -> None:
        for feature in found:
            if feature not in known:
                refuse(what, feature)

    only("the model", _in_use(m, MODEL_PARTS), MODEL_PARTS)
    for name, variable in m.variables.items():
        what = f"the variable {name!r}"
        only(what, [type(variable).__name__], {"Variable", "CheckedVariable"})
        only(what, variable.data.data_vars, VARIABLE_ARRAYS)
        only(what, _switched_on(variable.attrs), VARIABLE_ATTRIBUTES)
        if variable.attrs.get("sos_type") not in (None, 1, 2):
            refuse(what, f"sos_type {variable.attrs['sos_type']}")
    for name, constraint in m.constraints.items():
        what = f"the constraint {name!r}"
        only(what, [type(constraint).__name__], {"Constraint", "CheckedConstraint", "CSRConstraint"})
        data = constraint.data
        only(what, data.data_vars, CONSTRAINT_ARRAYS)
        only(what, _switched_on(data.attrs), CONSTRAINT_ATTRIBUTES)
        signs = data["sign"].values[data["labels"].values >= 0]
        only(what, signs[(signs != "<=") & (signs != ">=") & (signs != "=")].tolist(), set())
    what, expression = "the objective", m.objective.expression
    only(what, _in_use(m.objective, OBJECTIVE_PARTS), OBJECTIVE_PARTS)
    only(what, [m.objective.sense], {"min", "max"})
    only(what, [type(expression).__name__], {LinearExpression.__name__, QuadraticExpression.__name__})
    only(what, expression.data.data_vars, OBJECTIVE_ARRAYS)
    if np.nan_to_num(expression.const.values).any():
        raise InputError(f"{source}: the objective has a constant. Add it with linopy_dr.algebra.add_cost.")


def _in_use(holder: object, known: set[str]) -> list[str]:
    """The unknown attributes that hold something."""
    slots = [slot for kind in type(holder).__mro__ for slot in getattr(kind, "__slots__", ())]
    names = {*slots, *getattr(holder, "__dict__", ())} - known
    return _switched_on({name: getattr(holder, name, None) for name in sorted(names)})


def _switched_on(attributes: Mapping[Any, Any]) -> list[str]:
    return [
        name
        for name, value in attributes.items()
        if not (value is None or value is False or (isinstance(value, dict | list | set) and not value))
    ]
