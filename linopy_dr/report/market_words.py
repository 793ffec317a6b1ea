"""The bundled market's variables and constraints, as people in the market speak of them."""

import re

SHARING = "Reserve sharing over the HVDC link"
_WORDS = {
    "generation": "Generation offer",
    "consumption": "Another load's bid",
    "reserve": "Generator's reserve offer",
    "ilr": "Another load's ILR offer",
    "own bid": "The site's own bid",
    "own reserve offer": "The site's own ILR offer",
    "own FIR offer": "The site's own FIR offer",
    "own SIR offer": "The site's own SIR offer",
    "energy_shortfall": "Energy shortfall",
    "energy_surplus": "Energy surplus",
    "demand_shed": "Demand shed at the scarcity price",
    "flow": "Line limit",
    "arc_rating": "Line limit",
    "overload": "Overloaded line",
    "unit_capacity": "Capacity shared by energy and reserve",
    "ilr_limit": "ILR limited to the load behind it",
    "own ILR within own bid": "The site's ILR limited to its cleared bid",
    "risk_cover": "Risk that reserve must cover",
    "island_reserve": "Least reserve that the island holds",
    "reserve_requirement": "Island's reserve requirement",
    "ramp_up": "Ramp-up limit",
    "ramp_down": "Ramp-down limit",
}
for _words, _names in {
    "Reserve limited by the unit's generation": "reserve_share part_loaded_share",
    "Reserve shortfall": "reserve_shortfall risk_shortfall extended_risk_shortfall risk_uncovered",
    "Security constraint": "security_lower security_upper",
    "Broken security constraint": "constraint_deficit constraint_surplus",
    "Broken ramp limit": "ramp_up_violation ramp_down_violation",
    "Cost of moving a unit": "generation_rise generation_fall",
    SHARING: "export export_segment export_start export_end one_export shared_reserve_backing link_limit "
    "round_power_zone reverse_zone one_zone some_zone round_power_limit forward_band reverse_band "
    "reverse_threshold forward_loss reverse_loss forward_sent reverse_sent forward_received reverse_received "
    "no_import import_switch",
}.items():
    _WORDS |= dict.fromkeys(_names.split(), _words)
_RISKS = {
    "genRiskECE": "extended loss of",
    "genRisk": "loss of",
    "DCCE": "loss of one HVDC pole into",
    "DCECE": "loss of the whole HVDC link into",
    "manualECE": "set extended risk in",
    "manual": "set risk in",
    "ACCELink": "loss of the lines in",
    "ACECELink": "extended loss of the lines in",
    "HVDCsecRisk": "loss of one HVDC pole with",
    "HVDCsecRiskECE": "loss of the whole HVDC link with",
}


def in_words(name: str, label: str) -> tuple[str, str]:
    """What sets a price, and where. A name from an edited model is shown as its author wrote it."""
    if name not in _WORDS:
        words = name.replace("_", " ")
        return words[:1].upper() + words[1:], label
    if _WORDS[name] == SHARING:
        return SHARING, ""
    # A unit's tranches count as one: their numbers mean different things in different scenarios.
    label = re.sub(r", (\d+|forward|reverse)(?=(, [FS]IR)?$)", "", label)
    if name.startswith("risk_"):
        label = re.sub(rf"\b({'|'.join(_RISKS)})\b", lambda found: _RISKS[found[1]], label)
    return _WORDS[name], label
