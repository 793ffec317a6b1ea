"""Build each unedited market and plant once in a test session. That takes longer than solving it."""

import copy
from hashlib import sha256

from linopy_dr.market.model import Market
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.plant import plant
from linopy_dr.plant.program import price_range

MOST_SCENARIOS = 50
# The beginnings of the names of data that only one of the two bundled models reads.
CONSUMERS_OWN = ("site_value", "site_hedge", "utility_", "probability", "max_", "price_tick", "quantity_tick")
CONSUMERS_OWN += ("contract", "min_tranche", "risk_weight", "risk_tail")
MARKETS_OWN = ("offer_", "arc", "unit", "node", "island", "tranche", "demand", "reserve_requirement")
_kept = {}


def once(build, ignoring, also):
    """`build(market, ...)` for each distinct case and `also(market)`. Each caller gets a copy."""

    def built(market, *arguments):
        case, files = market.case, market.files
        if files.folder or files.edited or market._is_part or case.sizes["scenario"] > MOST_SCENARIOS:
            return build(market, *arguments)
        data = [
            (name, array.dims, array.shape, _content(array.values))
            for name, array in case.variables.items()
            if not name.startswith(ignoring)
        ]
        key = build, arguments, also(market), sha256(repr(data).encode()).digest()
        if key not in _kept:
            _kept[key] = build(market, *arguments)
        return copy.deepcopy(_kept[key])

    return built


def _content(values):
    return "\0".join(map(str, values.flat)) if values.dtype == object else values.tobytes()


def _price_range(market):
    market.decision_bounds()  # As `read_plant` does, which also builds the market.
    return price_range(market.case)


def built_ahead(case):
    """For a solve with a short time limit, which on a busy machine building alone could use up."""
    plant.Plant(Market(case, ModelFiles()))
    return case


def install(monkeypatch):
    monkeypatch.setattr(
        Market, "_build_from", once(Market._build_from, CONSUMERS_OWN, lambda market: market._batch_size)
    )
    monkeypatch.setattr(plant, "read_plant", once(plant.read_plant, MARKETS_OWN, _price_range))
