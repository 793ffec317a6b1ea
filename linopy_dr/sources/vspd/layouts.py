"""The three layouts of vSPD's input files, all read as if they were the current one."""

import re
from collections.abc import Sequence
from string import Formatter

import pandas as pd

from linopy_dr.errors import InputError
from linopy_dr.sources.vspd.gdx import Gdx

MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
REAL_TIME_MODES = (101, 201)

# Where the older layouts keep a current symbol's records: a symbol, and the current keys made of its own.
SPLIT_OUT = {
    "NodeParameter": [("NodeDemand", "{0} demand")],
    "BranchParameter": [
        ("BranchOpenStatus", "{0} isOpen"),
        ("HVDCBranch", "{0} HVDCbranch"),
        ("BranchCapacity", "{0} {1}Cap"),
        ("BranchCapacity", "{0} forwardCap"),
        ("BranchCapacity", "{0} backwardCap"),
    ],
    "OfferParameter": [
        ("RiskGenerator", "{0} riskGenerator"),
        ("DispatchableEnrgOffer", "{0} dispatchable"),
        ("ReserveMaximumFactor", "{0} maxFactor{1}"),
    ],
    "ReserveOffer": [
        (f"{speed}{kind}offer", f"{{0}} {reserve_class} {kind} {{1}} {{2}}")
        for speed, reserve_class in (("Fast", "FIR"), ("Sustained", "SIR"))
        for kind in ("PLSR", "TWDR", "ILR")
    ],
    "BidParameter": [
        ("DispatchableBid", "{0} dispatchable"),
        ("DiscreteModeBid", "{0} discrete"),
        ("DifferenceBid", "{0} difference"),
    ],
    "BranchConstraintRHS": [("RampingConstraint", "{0} rampingCnstr")],
    "MNCnstrRHS": [("MNodeConstraintRHS", "{0} {1}")],
    "MNCnstrEnrgFactors": [("MNodeEnergyOfferConstraintFactors", "{0} {1}")],
    "MNCnstrResrvFactors": [("MNodeReserveOfferConstraintFactors", "{0} {1} {2} {3}")],
    "MNCnstrEnrgBidFactors": [("MNodeEnergyBidConstraintFactors", "{0} {1}")],
    "RiskParameter": [
        ("ManualRisk", "{0} {1} {2} minRisk"),
        ("ManualRisk", "{0} {1} manual minRisk"),
        ("ManualRisk_ECE", "{0} {1} manualECE minRisk"),
        ("ReserveEffectiveFactor", "{0} {1} {2} sharingEffectiveFactor"),
    ],
    "IslandParameter": [
        ("SharedNFRLoadOffset", "{0} sharedNFRLoadOffset"),
        ("RMTreserveLimit", "{0} RMTlimit{1}"),
    ],
    "ReserveSharing": [
        ("ReserveSharing", "sharing{0}"),
        ("ReserveRoundPower", "roundPwr{0}"),
        ("ModulationRisk", "MR{0}"),
        ("RoundPower2Mono", "roundPwr2Mono"),
        ("Bipole2Mono", "biPole2Mono"),
        ("ReserveSharingPoleMin", "monoPoleMin"),
        ("HVDCcontrolBand", "{0}HVDCcontrolBand"),
        ("HVDClossScalingFactor", "lossScalingFactorHVDC"),
        ("SharedNFRfactor", "sharedNFRfactor"),
    ],
    "Parameter": [
        ("EnergyScarcityEnabled", "enrgScarcity"),
        ("ReserveScarcityEnabled", "resrvScarcity"),
        ("RtdIgIncreaseLimit", "igIncreaseLimitRTD"),
    ],
    "ScarcityNationalFactor": [
        ("ScarcityEnrgNationalFactor", "{0} factor"),
        ("ScarcityEnrgNationalPrice", "{0} price"),
    ],
    "ScarcityResrvLimit": [
        ("ScarcityResrvIslandLimit", "{0} {1} {2} limitMW"),
        ("ScarcityResrvIslandPrice", "{0} {1} {2} price"),
    ],
}

# Each current label, and what older files call it.
SYNONYMS = {
    "susceptance": "i_branchSusceptance",
    "resistance": "i_branchResistance",
    "fixedLosses": "i_branchFixedLosses",
    "numLossTranches": "i_numLossTranches",
    "cnstrLimit": "i_ConstraintLimit",
    "cnstrSense": "i_ConstraintSense",
    "initialMW": "i_InitialMW",
    "rampUpRate": "i_RampUpRate",
    "rampDnRate": "i_RampDnRate",
    "resrvGenMax": "i_ReserveGenerationMaximum",
    "isIG": "i_WindOffer",
    "isPriceResponse": "i_IsPriceResponse",
    "potentialMW": "i_PotentialMW",
    "FKBandMW": "i_FKBandMW",
    "limitMW": "i_GenerationMWOffer i_BidMW i_PLSROfferMax i_TWDROfferMax i_ILROfferMax",
    "price": "i_GenerationMWOfferPrice i_BidPrice i_PLSROfferPrice i_TWDROfferPrice i_ILROfferPrice",
    "plsrPct": "i_PLSRofferPercentage",
    "freeReserve": "i_FreeReserve",
    "adjustFactor": "i_RiskAdjustmentFactor",
    "HVDCRampUp": "i_HVDCPoleRampUp",
    "MRCE": "MRDCCE",
    "MRECE": "MRDCECE",
    "PLRO": "PLSR",
    "TWRO": "TWDR",
    "ILRO": "ILR",
    "genRiskECE": "genRisk_ECE",
    "manualECE": "manual_ECE",
    **dict.fromkeys(["genRisk", "manual", "DCCE", "DCECE", "FIR", "SIR", "NI", "SI"], ""),
}
_CURRENT = {old.casefold(): new for new, olds in SYNONYMS.items() for old in [new, *olds.split()]}
# Keys that hold vSPD's own words rather than the names of things.
WORDS = ("label", "reserve_class", "type", "risk", "island")


class InputFile:
    """One vSPD input file. `periods` has a row per period, in time order, and tables name its index."""

    def __init__(self, gdx: Gdx) -> None:
        self.gdx = gdx
        self.current = "i_runMode" in gdx
        self.old = not self.current and "i_tradePeriodNodeDemand" in gdx
        self.prefix = "i_tradePeriod" if self.old else "i_dateTime"
        self._leading = ["case", "period"] if self.current else ["period"]
        known = self.current or self.old or "i_dateTimeNodeDemand" in gdx
        needed = [
            "i_dateTimeTradePeriodMap",
            *(self.prefix + name for name in ("BusIsland", "NodeBus", "BranchDefn", "EnergyOffer")),
        ]
        missing = [name for name in needed if not gdx.populated(name)]
        if missing or not known:
            raise InputError(
                f"{gdx.path}: not a vSPD input file, as it has no {(missing or ['i_runMode'])[0]}. "
                "Use a GDX file that the Electricity Authority publishes for vSPD."
            )
        self.periods = self._read_periods()

    def records(self, symbol: str, keys: Sequence[str]) -> pd.DataFrame:
        """A current symbol's records, as `scenario` (the index of `periods`), the keys and `value`."""
        sources = [] if self.current else SPLIT_OUT.get(symbol, [])
        parts = [self._rekeyed(name, template.split(), keys) for name, template in sources]
        if all(name != symbol for name, _ in sources):
            parts.append(self.gdx.records(self.prefix + symbol, [*self._leading, *keys]))
        found = pd.concat([part for part in parts if part is not None], ignore_index=True)
        periods = self.periods[self._leading].reset_index(names="scenario")
        found = found.merge(periods, on=self._leading).drop(columns=self._leading)
        for key in set(WORDS) & set(keys):
            words = {word: _CURRENT.get(word.casefold(), word) for word in found[key].unique()}
            found[key] = found[key].map(words).astype("str")
        return found[["scenario", *keys, "value"]]

    def table(self, symbol: str, keys: Sequence[str], labels: str) -> pd.DataFrame:
        """A symbol whose last key says what the value is, with a column for each of the spaced labels."""
        found = self.records(symbol, [*keys, "label"])
        wanted = {label.casefold(): label for label in labels.split()}
        found["label"] = found.label.str.casefold().map(wanted)
        wide = found.dropna().groupby(["scenario", *keys, "label"], sort=False).value.last().unstack("label")
        return wide.reindex(columns=labels.split()).fillna(0.0).rename_axis(columns=None).reset_index()

    def _rekeyed(self, name: str, template: list[str], keys: Sequence[str]) -> pd.DataFrame | None:
        """An older symbol's records under the current keys, unless it has another number of keys."""
        fields = [next(iter(Formatter().parse(word)))[1] for word in template]
        own = sorted({field for field in fields if field})
        if self.gdx.dimension(self.prefix + name) not in (None, 1 + len(own)):
            return None
        found = self.gdx.records(self.prefix + name, ["period", *own])
        for key, word, field in zip(keys, template, fields, strict=True):
            found[key] = (
                found[field].map(lambda label, word=word: word.format(*[label] * 4)) if field else word
            )
        return found.drop(columns=own).astype(dict.fromkeys(keys, "str"))

    def _read_periods(self) -> pd.DataFrame:
        keys = ["case", "when", "number"] if self.current else ["when", "number"]
        periods = self.gdx.records("i_dateTimeTradePeriodMap", keys)
        periods["period"] = periods.number if self.old else periods.when
        periods["time"] = [self._parse_time(text) for text in periods.when]
        if self.current:
            modes = self.gdx.records("i_runMode", ["case", "label"])
            minutes, mode = (
                periods.case.map(modes[modes.label.str.casefold() == label].set_index("case").value)
                for label in ("intervallength", "studymode")
            )
        else:
            length = "i_tradingPeriodLength" if self.old else "i_intervalLength"
            minutes, mode = (
                pd.Series(self.gdx.records(name, []).value.sum(), periods.index)
                for name in (length, "i_studyMode")
            )
        periods["hours"] = minutes.where(minutes > 0, 30) / 60
        periods["real_time"] = mode.isin(REAL_TIME_MODES)
        periods = periods.drop_duplicates(self._leading).sort_values("time", kind="stable")
        return periods[[*self._leading, "time", "hours", "real_time"]].reset_index(drop=True)

    def _parse_time(self, text: str) -> pd.Timestamp:
        # Not strptime, whose month names follow the user's locale.
        parts = re.match(r"(\d+)-([A-Z]{3})-(\d{4}) (\d+):(\d+)", text.upper())
        if not parts or parts[2] not in MONTHS:
            raise InputError(f"{self.gdx.path}: the period {text!r} is not a time like '26-FEB-2025 11:30'.")
        day, month, year, hour, minute = parts.groups()
        return pd.Timestamp(int(year), MONTHS.index(month) + 1, int(day), int(hour), int(minute))
