"""The plant as plain arrays: its own small program, given what clears and at what prices."""

from dataclasses import dataclass, replace
from types import ModuleType

import numpy as np
import xarray as xr
from linopy import Model
from scipy import sparse

from linopy_dr.lp.highs import Highs
from linopy_dr.lp.program import LinearProgram
from linopy_dr.market.decisions import DECISIONS, by_product
from linopy_dr.market.linear import LinearForm, arrays_of
from linopy_dr.market.model import Market
from linopy_dr.plant.statement import PRICES, Account, plant_model, refusal
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import BID

SHARED = -1  # In place of a scenario, for a column or a row that belongs to several.
PRICE_ROOM = 10  # The plant's prices are variables, bounded at this many times the furthest that is known.
WIDER = 1e-9  # MW. A bound that passes the case's by less is rounding.


@dataclass(frozen=True)
class Terms:
    """Profit as a list of terms coeff * x[first] * x[second], where column -1 stands for one."""

    account: Ints
    scenario: Ints
    site: Ints
    coeff: Floats
    first: Ints
    second: Ints

    def where(self, chosen: np.ndarray) -> "Terms":
        return Terms(*(array[chosen] for array in vars(self).values()))


@dataclass(frozen=True, eq=False, kw_only=True)
class PlantProgram(LinearProgram):
    """The plant's limits in all scenarios, stored by rows. Its profit is in `terms`, and its cost is zero.

    `outer[scenario]` are the columns that the market decides: load and ILR, site by site, then their prices.
    The others are the plant's own.
    """

    column_scenario: Ints
    column_name: np.ndarray
    row_scenario: Ints
    row_name: np.ndarray
    outer: Ints
    terms: Terms

    @property
    def linking(self) -> list[str]:
        """The variables and constraints that tie scenarios together."""
        names = [
            *self.column_name[self.column_scenario == SHARED],
            *self.row_name[self.row_scenario == SHARED],
        ]
        return list(dict.fromkeys(map(str, names)))

    def only(self, scenarios: Ints) -> "PlantProgram":
        """These scenarios in this order, without whatever links them."""
        # Each of the two tables ends with an entry for the index -1.
        new_scenario = np.full(len(self.outer) + 1, SHARED)
        new_scenario[scenarios] = np.arange(len(scenarios))
        columns = np.flatnonzero(new_scenario[self.column_scenario] >= 0)
        rows = np.flatnonzero(new_scenario[self.row_scenario] >= 0)
        new_column = np.full(self.lower.size + 1, -1)
        new_column[columns] = np.arange(columns.size)

        is_kept = new_scenario[self.terms.scenario] >= 0
        for factor in (self.terms.first, self.terms.second):
            is_kept &= (factor < 0) | (new_column[factor] >= 0)
        terms = self.terms.where(is_kept)
        return PlantProgram(
            **vars(self.submatrix(rows, columns)),
            column_scenario=new_scenario[self.column_scenario[columns]],
            column_name=self.column_name[columns],
            row_scenario=new_scenario[self.row_scenario[rows]],
            row_name=self.row_name[rows],
            outer=new_column[self.outer[scenarios]],
            terms=replace(
                terms,
                scenario=new_scenario[terms.scenario],
                first=new_column[terms.first],
                second=new_column[terms.second],
            ),
        )

    def is_outer(self) -> np.ndarray:
        """For each column, and for column -1."""
        found = np.zeros(self.lower.size + 1, bool)
        found[self.outer] = found[-1] = True
        return found


def read_plant(market: Market) -> tuple[PlantProgram, list[Account]]:
    """Run consumer.py on the market's case, and give its program and the accounts that make up its profit."""
    case, files, consumer = market.case, market.files, market.files["consumer"]
    market.decision_bounds()  # Building the market checks how the decisions are declared.
    furthest = price_range(case)
    if files.market_edits:
        furthest = max(furthest, PRICE_ROOM * _furthest_price(market))
    with files.running(case):
        given = case.copy(deep="consumer" in files.edited)  # An edit may change the case that it is given.
        m, accounts = plant_model(given, consumer, 2 * [(-furthest, furthest)])
        program = _program(m, arrays_of(m, str(consumer.__file__)), case, accounts)
    _narrow_decisions(program, market, consumer)
    _check_products(program, consumer)
    return program, accounts


def price_range(case: xr.Dataset) -> float:
    """A limit on the size of a site's prices in the bundled market, where the penalties cap them."""
    names = ("energy_shortfall_price", "energy_surplus_price", "reserve_shortfall_price", "offer_price")
    return PRICE_ROOM * max(float(np.nanmax(np.abs(case[name].values), initial=1.0)) for name in names)


def _furthest_price(market: Market) -> float:
    """The largest size of a site's price at the ends of its load and ILR. An edit may pass the penalties.

    The market's cost is convex in load and ILR, once integers are relaxed, so its slopes are steepest there.
    """
    furthest = 0.0
    for program, lower, upper in zip(market, *market.decision_bounds(), strict=True):
        highs, is_load = Highs(program.relaxed()), np.arange(lower.shape[1]) == BID
        for corner in (lower, np.where(is_load, upper, lower), upper):
            highs.set_bounds(program.decisions, corner, corner)
            if highs.find_optimum():
                furthest = max(furthest, np.abs(highs.reduced_costs()[program.decisions]).max())
    return float(furthest)


def _program(m: Model, form: LinearForm, case: xr.Dataset, accounts: list[Account]) -> PlantProgram:
    count = form.column_labels.size
    # Each of the three tables ends with an entry for the label or column -1.
    column_of = np.full(m.shape[1] + 1, -1)
    column_of[form.column_labels] = np.arange(count)
    scenario = np.full(count + 1, SHARED if case.sizes["scenario"] > 1 else 0)
    column_name = np.empty(count + 1, object)
    for name, variable in m.variables.items():
        labels = variable.labels
        column_name[column_of[labels.values]] = name
        if "scenario" in labels.dims:
            numbers = case.indexes["scenario"].get_indexer(labels.scenario.values)
            scenario[column_of[labels.transpose(..., "scenario").values]] = numbers

    matrix = sparse.csr_array(form.matrix)
    matrix.eliminate_zeros()
    row_name = np.empty(form.row_labels.size, object)
    for name, constraint in m.constraints.items():
        row_name[np.isin(form.row_labels, constraint.labels.values)] = name
    # A row takes the scenario of one of its columns, and is shared if another's differs.
    entries = matrix.tocoo()
    row_scenario = np.zeros(form.row_labels.size, np.int64)
    row_scenario[entries.row] = scenario[entries.col]
    differs = row_scenario[entries.row] != scenario[entries.col]
    row_scenario[entries.row[differs]] = SHARED

    terms = _terms(accounts, column_of)
    for factor in (terms.first, terms.second):
        earns_elsewhere = scenario[factor] != terms.scenario
        scenario[factor[earns_elsewhere]] = SHARED
    outer = []
    for names in (DECISIONS, PRICES):
        outer_labels = by_product(*(m[name].labels for name in names)).astype(int)
        outer.append(column_of[outer_labels].reshape(case.sizes["scenario"], -1))
    return PlantProgram(
        cost=np.zeros(count),
        maximise=True,
        lower=np.array(form.lower, float),
        upper=np.array(form.upper, float),
        integers=form.integers,
        matrix=matrix,
        row_lower=form.row_lower,
        row_upper=form.row_upper,
        column_scenario=scenario[:-1],
        column_name=column_name[:-1],
        row_scenario=row_scenario,
        row_name=row_name,
        outer=np.hstack(outer),
        terms=terms,
    )


def _terms(accounts: list[Account], column_of: Ints) -> Terms:
    """The accounts' terms that are not zero. A constant is a term whose factors are both one."""
    parts = []
    for number, account in enumerate(accounts):
        one = np.full((*account.constant.shape, 1), -1)
        coeff = np.append(account.coeffs, account.constant[..., None], axis=2)
        first = column_of[np.append(account.first, one, axis=2)]
        second = column_of[np.append(account.second, one, axis=2)]
        scenario, site, _ = at = np.nonzero(coeff)
        parts.append((np.full(scenario.size, number), scenario, site, coeff[at], first[at], second[at]))
    return Terms(*map(np.concatenate, zip(*parts, strict=True)))


def case_bounds(case: xr.Dataset, products: int) -> tuple[Floats, Floats]:
    """The least and the most load and ILR that the case allows, over (scenario, site, product)."""
    is_load = np.arange(products) == BID
    firm, load, ilr = (
        case[f"site_{name}"].values[..., None] for name in ("firm_load", "max_load", "max_ilr")
    )
    return np.where(is_load, firm, 0.0), np.where(is_load, load, ilr)


def _narrow_decisions(program: PlantProgram, market: Market, consumer: ModuleType) -> None:
    """Bounds that either model file puts on the decisions are limits of the plant."""
    in_market = market.decision_bounds()
    columns = program.outer[:, : program.outer.shape[1] // 2].reshape(in_market[0].shape)
    lower = np.maximum(program.lower[columns], in_market[0])
    upper = np.minimum(program.upper[columns], in_market[1])
    least, most = case_bounds(market.case, lower.shape[-1])
    for own_lower, own_upper in ((program.lower[columns], program.upper[columns]), in_market):
        if (wider := (own_lower < least - WIDER) | (own_upper > most + WIDER)).any():
            raise refusal(
                consumer,
                f"the model files give {program.column_name[columns[wider][0]]} wider bounds than the case "
                "does. Change firm_load, max_load or max_ilr in the case instead",
            )
    program.lower[columns], program.upper[columns] = lower, upper


def _check_products(program: PlantProgram, consumer: ModuleType) -> None:
    terms, is_outer = program.terms, program.is_outer()
    if (own := ~is_outer[terms.first] & ~is_outer[terms.second]).any():
        names = [program.column_name[factor[own][0]] for factor in (terms.first, terms.second)]
        raise refusal(
            consumer,
            f"the profit multiplies {names[0]} by {names[1]}, which are both the plant's own variables. "
            "Write it in linear pieces, with blocks like those of add_utility",
        )
    if (shared := program.column_scenario[program.outer] == SHARED).any():
        raise refusal(
            consumer,
            f"the profit in one scenario uses {program.column_name[program.outer[shared][0]]} of another. "
            "Give each scenario its own profit",
        )
