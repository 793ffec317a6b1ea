"""What a user should be told about a clearing."""

from xarray import DataArray, Dataset

TOLERANCE = 1e-4  # MW
# Each finding, and the variables that show it.
SLACKS = {
    "is short of energy": ["energy_shortfall", "demand_shed"],
    "has to dump energy": ["energy_surplus"],
    "is short of reserve": [
        "reserve_shortfall",
        "risk_shortfall",
        "extended_risk_shortfall",
        "risk_uncovered",
    ],
    "overloads a line": ["overload"],
    "breaks a ramp limit": ["ramp_up_violation", "ramp_down_violation"],
    "breaks a security constraint": ["constraint_deficit", "constraint_surplus"],
}


def slacks_in_use(dispatch: Dataset) -> dict[str, DataArray]:
    """The scenarios in which the market is in shortfall, or breaks a soft limit."""
    found: dict[str, DataArray] = {}
    for finding, variables in SLACKS.items():
        for name in (name for name in variables if name in dispatch):
            used = (dispatch[name] > TOLERANCE).any([dim for dim in dispatch[name].dims if dim != "scenario"])
            found[f"The market {finding}"] = used | found.get(f"The market {finding}", False)
    return found
