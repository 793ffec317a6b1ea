"""Markets small enough for hand arithmetic."""

from linopy_dr.case import case_from_tables

RISING = [(10, 50), (20, 30), (40, 40)]


def rows(header, *lines):
    return [dict(zip(header.split(), line, strict=False)) for line in lines]


def one_node_tables(demands=(30,), offers=RISING, site=(30, 60, 0, 0), reserve=(), requirement=0, **tables):
    """Offers and reserve are (price, quantity); the site is (value, max_load, max_ilr, firm_load)."""
    names = [f"s{n}" for n in range(1, len(demands) + 1)]
    return {
        "scenarios": rows("scenario", *([name] for name in names)),
        "nodes": rows("node island", ("A", "X")),
        "units": rows("unit node", ("plant", "A")),
        "offers": rows(
            "unit kind price quantity",
            *(("plant", "generation", *offer) for offer in offers),
            *(("plant", "reserve", *offer) for offer in reserve),
        ),
        "demand": rows("scenario node demand", *((n, "A", d) for n, d in zip(names, demands, strict=True))),
        "reserve": rows("island requirement", ("X", requirement)),
        "consumer": rows("node value max_load max_ilr firm_load hedge_quantity hedge_price", ("A", *site)),
        "settings": {"energy_shortfall_price": 500, "reserve_shortfall_price": 100}
        | tables.pop("settings", {}),
    } | tables


def one_node(*arguments, **tables):
    return case_from_tables(one_node_tables(*arguments, **tables))
