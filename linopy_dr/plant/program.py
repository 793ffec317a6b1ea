"""The plant as plain arrays: its own small program, given what clears and at what prices."""

from dataclasses import dataclass, replace
from types import ModuleType

import numpy as np
import xarray as xr
from linopy import Model
from scipy import sparse

from linopy_dr.market.decisions import DECISIONS, by_product
from linopy_dr.market.linear import LinearForm, arrays_of
from linopy_dr.market.model import Market
from linopy_dr.plant.statement import PRICES, Account, plant_model, refusal
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import BID

SHARED = -1  # In place of a scenario, for a column or a row that belongs to several.
PRICE_ROOM = 10  # Prices are taken to lie within this many times the dearest penalty or offer.
WIDER = 1e-9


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


@dataclass(frozen=True)
class PlantProgram:
    """row_lower <= matrix @ x <= row_upper and lower <= x <= upper, for all scenarios.

    `outer[scenario]` are the columns that the market settles: load and ILR, site by site, then their prices.
    The others are the plant's own.
    """

    lower: Floats
    upper: Floats
    whole: np.ndarray
    column_scenario: Ints
    column_name: np.ndarray
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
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
        number = np.full(len(self.outer) + 1, SHARED)
        number[scenarios] = np.arange(len(scenarios))
        columns, rows = (np.flatnonzero(number[of] >= 0) for of in (self.column_scenario, self.row_scenario))
        place = np.full(self.lower.size + 1, -1)
        place[columns] = np.arange(columns.size)
        terms = self.terms
        factors_kept = [(place[factor] >= 0) | (factor < 0) for factor in (terms.first, terms.second)]
        terms = terms.where((number[terms.scenario] >= 0) & factors_kept[0] & factors_kept[1])
        return PlantProgram(
            lower=self.lower[columns],
            upper=self.upper[columns],
            whole=self.whole[columns],
            column_scenario=number[self.column_scenario[columns]],
            column_name=self.column_name[columns],
            matrix=self.matrix[rows][:, columns],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            row_scenario=number[self.row_scenario[rows]],
            row_name=self.row_name[rows],
            outer=place[self.outer[scenarios]],
            terms=replace(
                terms, scenario=number[terms.scenario], first=place[terms.first], second=place[terms.second]
            ),
        )

    def is_outer(self) -> np.ndarray:
        """For each column, and for column -1."""
        found = np.zeros(self.lower.size + 1, bool)
        found[self.outer] = found[-1] = True
        return found


def read_plant(market: Market) -> tuple[PlantProgram, list[Account]]:
    case, consumer, furthest = market.case, market.files["consumer"], price_range(market.case)
    market.decision_bounds()  # Building the market checks how the decisions are declared.
    with market.files.running():
        m, accounts = plant_model(case, consumer, 2 * [(-furthest, furthest)])
        program = _arrays(m, arrays_of(m, str(consumer.__file__)), case, accounts)
    _narrow_decisions(program, market, consumer)
    _check_products(program, consumer)
    return program, accounts


def price_range(case: xr.Dataset) -> float:
    names = ("energy_shortfall_price", "energy_surplus_price", "reserve_shortfall_price", "offer_price")
    return PRICE_ROOM * max(float(np.nanmax(np.abs(case[name].values), initial=1.0)) for name in names)


def _arrays(m: Model, form: LinearForm, case: xr.Dataset, accounts: list[Account]) -> PlantProgram:
    labels = form.column_labels
    column_of = np.full(max(int(v.labels.values.max(initial=0)) for _, v in m.variables.items()) + 2, -1)
    column_of[labels] = np.arange(labels.size)
    scenario = np.full(labels.size + 1, SHARED if case.sizes["scenario"] > 1 else 0)
    column_name = np.empty(labels.size + 1, object)
    for name, variable in m.variables.items():
        own = variable.labels
        column_name[column_of[own.values]] = name
        if "scenario" in own.dims:
            number = case.indexes["scenario"].get_indexer(own.scenario.values)
            scenario[column_of[own.transpose(..., "scenario").values]] = number

    matrix = sparse.csr_array(form.matrix)
    matrix.eliminate_zeros()
    row_name = np.empty(form.row_labels.size, object)
    for name, constraint in m.constraints.items():
        row_name[np.isin(form.row_labels, constraint.labels.values)] = name
    entries = matrix.tocoo()
    row_scenario = np.zeros(form.row_labels.size, np.int64)
    row_scenario[entries.row] = scenario[entries.col]
    row_scenario[entries.row[row_scenario[entries.row] != scenario[entries.col]]] = SHARED

    parts = []
    for number, account in enumerate(accounts):
        one = np.full((*account.constant.shape, 1), -1)
        coeff = np.append(account.coeffs, account.constant[..., None], axis=2)
        first, second = (column_of[np.append(each, one, axis=2)] for each in (account.first, account.second))
        at = np.nonzero(coeff)
        parts.append((np.full(at[0].size, number), at[0], at[1], coeff[at], first[at], second[at]))
    terms = Terms(*map(np.concatenate, zip(*parts, strict=True)))
    for factor in (terms.first, terms.second):
        scenario[factor[scenario[factor] != terms.scenario]] = SHARED
    outer = [
        column_of[by_product(*(m[name].labels for name in names)).astype(int)]
        for names in (DECISIONS, PRICES)
    ]
    return PlantProgram(
        lower=np.array(form.lower, float),
        upper=np.array(form.upper, float),
        whole=form.whole,
        column_scenario=scenario[:-1],
        column_name=column_name[:-1],
        matrix=matrix,
        row_lower=form.row_lower,
        row_upper=form.row_upper,
        row_scenario=row_scenario,
        row_name=row_name,
        outer=np.concatenate([each.reshape(len(each), -1) for each in outer], axis=1),
        terms=terms,
    )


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
