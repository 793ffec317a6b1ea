"""Warn of what a file holds that the market model leaves out."""

from linopy_dr.errors import warn
from linopy_dr.sources.vspd.layouts import InputFile

# Symbols, without their layout's prefix.
FEATURES = {
    "primary and secondary offers": ["PrimarySecondaryOffer"],
    "HVDC secondary risk": ["HVDCSecRiskEnabled"],
    "scarcity prices for single nodes": [
        "ScarcityNodeFactor",
        "ScarcityNodeLimit",
        "ScarcityEnrgNodeFactor",
        "ScarcityEnrgNodeLimit",
    ],
    "scarcity price scaling": ["ScarcitySituationExists"],
    "generation maxima by reserve class": ["ReserveClassGenerationMaximum"],
    "generic constraints": ["GenericConstraint", "GenericConstraintRHS"],
    "mixed constraints": ["Type1MixedConstraint", "Type2MixedConstraint"],
    "AC-node constraints": ["ACnodeConstraintFactors"],
    "reserve offered through bids": [
        "FastILRbid",
        "SustainedILRbid",
        "MNCnstrResrvBidFactors",
        "MNodeILReserveBidConstraintFactors",
    ],
    "virtual reserve": ["VROfferMax"],
}


def warn_of_unmodelled(file: InputFile) -> None:
    found = [
        (feature, file.prefix + symbol)
        for feature, symbols in FEATURES.items()
        for symbol in symbols
        if file.gdx.populated(file.prefix + symbol)
    ]
    if file.table("IslandParameter", ["island"], "HVDCsecRisk").HVDCsecRisk.any():
        found.append(("HVDC secondary risk", f"HVDCsecRisk in {file.prefix}IslandParameter"))
    if file.old and "i_AClineUnit" in file.gdx and not file.gdx.populated("i_AClineUnit"):
        found.append(("line data in ohms", "i_AClineUnit"))
    for feature, symbol in found:
        warn(
            f"{file.gdx.path} has {feature} ({symbol}), which is not modelled. Prices may differ from vSPD's."
        )
