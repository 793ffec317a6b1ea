"""The objective as first written (V-C): price times quantity, for a solver that takes non-convex products."""

from linopy import Model
from xarray import Dataset

from linopy_dr.optimality import Conditions

from .big_m import add_switch
from .bilevel import maximise_profit, over_classes


def build(m: Model, case: Dataset, conditions: Conditions) -> None:
    for pair in conditions.pairs.values():
        add_switch(m, pair, pair.switches)
    bought = m["site_energy_price"] * m["site_load"]
    sold = over_classes(m["site_reserve_price"] * m["site_ilr"])
    maximise_profit(m, case, (bought - sold).sum("site"), conditions.payment)
