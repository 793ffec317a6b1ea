"""Warn of whatever a file holds that is neither used nor known to have no bearing on prices."""

from datetime import date

from linopy_dr.errors import warn
from linopy_dr.sources.vspd.layouts import SPLIT_OUT, InputFile, current_word
from linopy_dr.sources.vspd.load import ISLAND_LABELS, NODE_LABELS, SETTING_LABELS
from linopy_dr.sources.vspd.network import BRANCH_LABELS
from linopy_dr.sources.vspd.participants import OFFER_LABELS
from linopy_dr.sources.vspd.risks import RISK_LABELS
from linopy_dr.sources.vspd.security import BRANCH_PENALTY, MARKET_NODE_PENALTY
from linopy_dr.sources.vspd.sharing import SHARING_LABELS
from linopy_dr.sources.vspd.tables import PENALTIES

# Symbols are without their layout's prefix, unless they start with "i_" or are listed as unprefixed.
IN_EVERY_LAYOUT = """
    BusIsland BusElectricalIsland NodeBus NodeBusAllocationFactor BranchDefn BranchParameter OfferNode BidNode
    PrimarySecondaryOffer EnergyOffer EnergyBid OfferParameter BranchConstraintFactors BranchConstraintRHS
    RiskParameter RiskGroup RiskGroupBranch i_dateTimeTradePeriodMap NodetoNode NodeOutageBranch
    MNCnstrEnrgFactors MNCnstrResrvFactors MNCnstrEnrgBidFactors MNCnstrRHS
"""
IN_CURRENT_LAYOUT = "i_runMode i_gdxDate i_priceCaseFilesPublishedSecs"
IN_OLDER_LAYOUTS = """
    i_intervalLength i_tradingPeriodLength i_studyMode BranchCapacityDirected ReverseRatingsApplied
    i_useActualLoad i_CVPvalues i_AClineUnit i_branchReceivingEndLossProportion
"""
# Names and dates; lists of labels; traders; the angles' origin; what vSPD itself does not read, or reads only
# for a feature that is warned of; and switches that the old layout's vSPD does not act on.
IGNORED = """
    i_caseDefn i_runDateTime i_day i_month i_year i_dateTime i_tradePeriod i_studyTradePeriod
    i_bus i_node i_branch i_offer i_bid i_trader i_island i_riskGroup i_branchConstraint i_MnodeConstraint
    i_ACnodeConstraint i_genericConstraint i_type1MixedConstraint i_type2MixedConstraint i_CVP i_tradeBlock
    i_lossSegment i_lossParameter i_branchParameter i_constraintRHS i_type1MixedConstraintRHS i_flowDirection
    i_offerType i_offerParam i_energyOfferComponent i_energyBidComponent i_PLSRofferComponent
    i_TWDRofferComponent i_ILRofferComponent i_ILRbidComponent i_reserveClass i_reserveType i_riskClass
    i_riskParameter Bus Node
    OfferTrader BidTrader ReferenceNode
    i_noLossBranch i_ACLossBranch i_HVDCLossBranch FKCenabled RPstatus HVDCcableDischarge
    UseGenInitialMW DontScaleNegativeLoad ReplaceSurplusPrice i_useGenInitialMW i_dontScaleNegativeLoad
    GWAPceiling GWAPfloor GWAPthreshold GWAPcountForAvg GWAPpastDaysAvg VROfferPrice
    i_runEnrgShortfallTransfer i_runPriceTransfer
"""
UNPREFIXED = ("caseName", "gdxDate")
FEATURES = {
    "scarcity prices for single nodes": "ScarcityNodeFactor ScarcityNodeLimit ScarcityEnrgNodeFactor "
    "ScarcityEnrgNodeLimit ScarcityEnrgNodeFactorPrice ScarcityEnrgNodeLimitPrice",
    "scarcity prices in the old layout": "i_energyScarcityEnabled i_reserveScarcityEnabled",
    "scarcity price scaling": "ScarcitySituationExists",
    "generation maxima by reserve class": "ReserveClassGenerationMaximum",
    "generic constraints": "GenericConstraint GenericConstraintRHS",
    "mixed constraints": "Type1MixedConstraint Type2MixedConstraint",
    "AC-node constraints": "ACnodeConstraintFactors ACnodeConstraintRHS",
    "reserve offered through bids": "FastILRbid SustainedILRbid MNCnstrResrvBidFactors "
    "MNodeILReserveBidConstraintFactors",
    "virtual reserve": "VROfferMax",
    "batteries that may not charge and generate at once": "i_busUnitAndKey3Match",
}

# The keys, counted from the end, that hold vSPD's own words; and those words, as the current layout has them.
WORD_KEYS = {
    **dict.fromkeys(
        """Parameter IslandParameter NodeParameter BranchParameter OfferParameter BidParameter EnergyOffer
        EnergyBid BranchConstraintRHS MNCnstrRHS MNodeConstraintRHS ReserveSharing ScarcityNationalFactor
        ScarcityResrvLimit RiskGroup RiskGroupBranch BusIsland ModulationRisk i_runMode FastPLSRoffer
        FastTWDRoffer FastILRoffer SustainedPLSRoffer SustainedTWDRoffer SustainedILRoffer""".split(),  # noqa: SIM905
        (-1,),
    ),
    "MNCnstrResrvFactors": (-1, -2),
    "MNodeReserveOfferConstraintFactors": (-1, -2),
    "RiskParameter": (-1, -2, -3),
    "ReserveOffer": (-1, -3, -4),
}
USED_WORDS = f"""
    {SETTING_LABELS} {ISLAND_LABELS} {NODE_LABELS} {BRANCH_LABELS} {OFFER_LABELS}
    {RISK_LABELS} {SHARING_LABELS} NI SI FIR SIR PLRO TWRO ILRO limitMW price plsrPct factor
    intervalLength studyMode genRisk genRiskECE ACCELink ACECELink manual manualECE DCCE DCECE
    HVDCsecRisk HVDCsecRiskECE enrgScarcity resrvScarcity igIncreaseLimitRTD
    CommRiskDoCheckResOffers CommRiskDoRiskAdjustment
    RMTlimitFIR sharedNFRLoadOffset HVDCSecSubtractor discrete difference cnstrLimit cnstrSense rampingCnstr
"""
IGNORED_WORDS = (
    "referenceNode RMTlimitSIR useGenInitialMW dontScaleNegLoad replaceSurplusPrice badPriceFactor"
)

# Current symbols that make no sense without another.
PARTNERS = [
    ("BranchConstraintFactors", "BranchConstraintRHS"),
    ("BranchConstraintRHS", "BranchConstraintFactors"),
    ("MNCnstrEnrgFactors", "MNCnstrRHS"),
    ("EnergyBid", "BidNode"),
    ("ReserveOffer", "RiskParameter"),
    ("RiskParameter", "ReserveOffer"),
]
# The old layout states its penalties, by the ends of their names.
USUAL_PENALTIES = {
    "busgeneration": PENALTIES["energy_shortfall_price"],
    "branchflow": PENALTIES["arc_violation_price"],
    "branchgroupconstraint": BRANCH_PENALTY,
    "mnodeconstraint": MARKET_NODE_PENALTY,
    "ramprate": PENALTIES["ramp_violation_price"],
    "reserve_ce": PENALTIES["risk_shortfall_price"],
    "reserve_ece": PENALTIES["extended_risk_shortfall_price"],
}
SPD_16 = date(2026, 6, 23)


def warn_of_unmodelled(file: InputFile) -> None:
    path = file.gdx.path
    found = _unknown_symbols(file) | _unknown_words(file) | _unusual_settings(file)
    for feature, where in found.items():
        warn(f"{path} has {feature} ({where}), which is not modelled. Prices may differ from vSPD's.")
    for symbol, partner in PARTNERS:
        given = [name for name in file.homes(symbol) if file.gdx.populated(name)]
        if given and not any(map(file.gdx.populated, file.homes(partner))):
            missing = ", ".join(file.homes(partner))
            warn(f"{path} has {given[0]}, but nothing in {missing}. Prices may differ from the market's.")


def _in_full(file: InputFile, names: str) -> list[str]:
    return [name if name.startswith("i_") else file.prefix + name for name in names.split()]


def _unknown_symbols(file: InputFile) -> dict[str, str]:
    gdx = file.gdx
    own = IN_CURRENT_LAYOUT if file.current else IN_OLDER_LAYOUTS
    known = [*_in_full(file, f"{IN_EVERY_LAYOUT} {own} {IGNORED}"), *file.homes(*SPLIT_OUT), *UNPREFIXED]
    found = {}
    for feature, symbols in FEATURES.items():
        known += _in_full(file, symbols)
        if given := list(filter(gdx.populated, _in_full(file, symbols))):
            found[feature] = ", ".join(given)
    others = {*gdx.symbols, *gdx.unread} - {name.casefold() for name in known}
    if given := [gdx.spellings.get(name, name) for name in sorted(others) if gdx.populated(name)]:
        found["data that drmodel does not know"] = ", ".join(given)
    return found


def _unknown_words(file: InputFile) -> dict[str, str]:
    known, found = f"{USED_WORDS} {IGNORED_WORDS}".casefold().split(), {}
    for symbol, positions in WORD_KEYS.items():
        (name,) = _in_full(file, symbol)
        words = [word for position in positions for word in file.gdx.labels_in_use(name, position)]
        unknown = [word for word in words if current_word(word).casefold() not in known]
        if unknown:
            found[f"the label {', '.join(unknown)}"] = name
    return found


def _unusual_settings(file: InputFile) -> dict[str, str]:
    gdx, found = file.gdx, {}
    for name, feature in {
        "i_AClineUnit": "line data in ohms",
        "i_branchReceivingEndLossProportion": "losses at the sending end",
    }.items():
        if name in gdx and gdx.records(name, []).value.sum() != 1:
            found[feature] = name
    for label, value in gdx.records("i_CVPvalues", ["label"]).itertuples(index=False):
        if any(label.casefold().endswith(end) and value != usual for end, usual in USUAL_PENALTIES.items()):
            found["an unusual penalty"] = f"{label} in i_CVPvalues"
    if file.made >= SPD_16:
        found["the tie-breaking and reserve pricing of SPD 16"] = f"i_gdxDate is {SPD_16} or later"
    return found
