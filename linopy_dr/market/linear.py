"""Any linopy model as plain arrays with integers, or a refusal that names what cannot be."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from linopy import Model

from linopy_dr.errors import InputError
from linopy_dr.lp.highs import FEASIBLE
from linopy_dr.lp.intervals import Intervals, with_tight_big_ms
from linopy_dr.lp.program import LinearProgram
from linopy_dr.market.binaries import rewrite_as_binaries
from linopy_dr.market.decisions import DECISIONS
from linopy_dr.market.supported import check_supported
from linopy_dr.runtime.arrays import Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearForm(LinearProgram):
    """A model's program, stored by rows, with linopy's label for each column and row.

    A model that maximises has its cost negated.
    """

    column_labels: Ints
    row_labels: Ints


def make_linear(m: Model, source: str = "models") -> None:
    """Check the model, and leave it with only linear rows on continuous, integer and binary variables.

    The objective stays as it is. `source` says, in a refusal, where the model was written.
    """
    check_supported(m, source)
    _unscale(m)
    rewrite_as_binaries(m, source)


def linear_form(m: Model, source: str = "models") -> LinearForm:
    """The arrays of a model, which `make_linear` changes in place first."""
    make_linear(m, source)
    return arrays_of(m, source)


def arrays_of(m: Model, source: str = "models") -> LinearForm:
    """The arrays of a model that has been made linear."""
    matrices = m.matrices
    if m.is_quadratic and (squares := matrices.Q) is not None and squares.count_nonzero():
        name = m.variables.get_name_by_label(int(matrices.vlabels[squares.nonzero()[0][0]]))
        raise InputError(f"{source}: the objective is quadratic in {name!r}. Write it in linear tranches.")
    program = LinearProgram.from_linopy(matrices)
    if m.objective.sense == "max":
        program = replace(program, cost=-program.cost)
    form = LinearForm(**vars(program), column_labels=matrices.vlabels, row_labels=matrices.clabels)
    _check_numbers(m, form, source)
    _check_empty_rows(m, form, source)
    # Stacks are cleared whether or not they keep the plant's limits, so no big-M may rely on those.
    decisions = [m[name].labels.values.ravel() for name in DECISIONS if name in m.variables]
    is_decision = np.isin(form.column_labels, np.concatenate([[-1], *decisions]))
    bounds = Intervals(np.where(is_decision, -np.inf, form.lower), np.where(is_decision, np.inf, form.upper))
    return with_tight_big_ms(form, bounds)


def _unscale(m: Model) -> None:
    """Scaling is a hint for a solver. Left in, it would give values and prices in other units."""
    m.objective.scaling = 1
    for _, variable in m.variables.items():
        if (variable.scaling.values != 1).any():
            variable.scaling = 1
    for name, constraint in list(m.constraints.items()):
        m.constraints.data[name] = editable = constraint.mutable()
        if (editable.scaling.values != 1).any():
            editable.scaling = 1


def _check_numbers(m: Model, form: LinearForm, source: str) -> None:
    for wrong, fault in (
        (~np.isfinite(form.cost), "a cost that is missing or infinite. Use fillna, or mask it there"),
        (np.isnan(form.lower) | np.isnan(form.upper), "a missing bound. Use fillna, or mask it there"),
        (form.lower > form.upper + FEASIBLE, "a lower bound above its upper bound. Correct one of them"),
    ):
        if wrong.any():
            name, place = m.variables.get_label_position(int(form.column_labels[wrong.argmax()]))
            raise InputError(f"{source}: the variable {name!r}{_at(place)} has {fault}.")
    if (wrong := ~np.isfinite(form.matrix.data)).any():
        row = np.searchsorted(form.matrix.indptr, wrong.argmax(), side="right") - 1
        name, place = m.constraints.get_label_position(int(form.row_labels[row]))
        raise InputError(
            f"{source}: the constraint {name!r}{_at(place)} has a factor that is missing or infinite. "
            "Use fillna, or mask it there."
        )


def _check_empty_rows(m: Model, form: LinearForm, source: str) -> None:
    """linopy leaves out a row whose variables are all masked, even one that says 0 >= 5."""
    left_out = np.ones(m.shape[0] + 1, dtype=bool)
    left_out[form.row_labels] = left_out[-1] = False
    for name, constraint in m.constraints.items():
        labels = constraint.labels
        if (empty := left_out[labels.values]).any():
            sign, rhs = (constraint.data[part].transpose(*labels.dims).values for part in ("sign", "rhs"))
            broken = empty & (((sign != "<=") & (rhs > FEASIBLE)) | ((sign != ">=") & (rhs < -FEASIBLE)))
            if broken.any():
                place = m.constraints.get_label_position(int(labels.values[broken][0]))[1]
                raise InputError(
                    f"{source}: the constraint {name!r}{_at(place)} cannot hold: all its variables are "
                    f"masked, which leaves 0 {sign[broken][0]} {rhs[broken][0]:g}. Correct the data, or "
                    "mask the constraint there."
                )


def _at(place: Any) -> str:
    return " at " + ", ".join(f"{dim} {str(label)!r}" for dim, label in place.items()) if place else ""
