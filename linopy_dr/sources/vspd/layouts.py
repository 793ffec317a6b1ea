"""The three layouts of vSPD's input files, all read as if they were the current one."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import pandas as pd

from linopy_dr.case.timestamps import moment
from linopy_dr.errors import InputError, warn
from linopy_dr.sources.vspd.gdx import Gdx

REAL_TIME_MODES = (101, 201)
SECONDS = "i_priceCaseFilesPublishedSecs"
LARGEST_NUMBER = 1e12  # GAMS's infinities and other special values lie beyond it.

# Where the older layouts keep a current symbol's records: a symbol, and the current keys made of its own.
SPLIT_OUT = {
    "NodeParameter": [
        ("NodeDemand", "{0} demand"),
        ("InputInitialLoad", "{0} initialLoad"),
        ("NonConformingLoad", "{0} nonConformingFactor"),
        *((name, f"{{0}} {name}") for name in ("ConformingFactor", "MaxLoad")),
        *((f"LoadIs{flag}", f"{{0}} loadIs{flag}") for flag in ("NCL", "Bad", "Override")),
        *((name, f"{{0}} {name}") for name in ("InstructedLoadShed", "InstructedShedActive")),
        *((name, f"{{0}} {name}") for name in ("DispatchedLoad", "DispatchedGeneration")),
    ],
    "BranchParameter": [
        ("BranchOpenStatus", "{0} isOpen"),
        ("HVDCBranch", "{0} HVDCbranch"),
        ("BranchCapacity", "{0} {1}Cap"),
        ("BranchCapacity", "{0} forwardCap"),
        ("BranchCapacity", "{0} backwardCap"),
        ("BranchCapacityDirected", "{0} {1}Cap"),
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
        ("ManualRisk", "{0} {1} HVDCsecRisk minRisk"),
        ("ManualRisk_ECE", "{0} {1} manualECE minRisk"),
        ("ManualRisk_ECE", "{0} {1} HVDCsecRiskECE minRisk"),
        ("ReserveEffectiveFactor", "{0} {1} {2} sharingEffectiveFactor"),
    ],
    "IslandParameter": [
        ("SharedNFRLoadOffset", "{0} sharedNFRLoadOffset"),
        ("RMTreserveLimit", "{0} RMTlimit{1}"),
        ("HVDCSecRiskEnabled", "{0} {1}"),
        ("HVDCSecRiskSubtractor", "{0} HVDCSecSubtractor"),
        ("IslandMWIPS", "{0} MWIPS"),
        ("IslandPDS", "{0} PSD"),
        ("IslandLosses", "{0} Losses"),
        ("SPDLoadCalcLosses", "{0} SPDLoadCalcLosses"),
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
        ("UseActualLoad", "useActualLoad"),
        ("RunEnrgShortfallTransfer", "enrgShortfallTransfer"),
        ("EnrgShortfallRemovalMargin", "shortfallRemovalMargin"),
        ("MaxSolveLoops", "maxSolveLoop"),
        ("RunPriceTransfer", "priceTransfer"),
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
    "isIG": "i_WindOffer i_IsIG",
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
    "HVDCsecRisk": "HVDCsecRisk_CE",
    "HVDCsecRiskECE": "HVDCsecRisk_ECE",
    **dict.fromkeys(
        ["ACCELink", "ACECELink", "genRisk", "manual", "DCCE", "DCECE", "FIR", "SIR", "NI", "SI"], ""
    ),
}
_CURRENT = {old.casefold(): new for new, olds in SYNONYMS.items() for old in [new, *olds.split()]}
# Keys that hold vSPD's own words rather than the names of things.
WORDS = ("label", "reserve_class", "type", "risk", "island")


def current_word(word: str) -> str:
    return _CURRENT.get(word.casefold(), word)


class InputFile:
    """One vSPD input file. `periods` has a row for each period of each case, and tables name its index."""

    def __init__(self, gdx: Gdx) -> None:
        self.gdx = gdx
        self.current = "i_runMode" in gdx or "i_dateTimeNodeParameter" in gdx
        self.old = not self.current and ("i_tradePeriodNodeDemand" in gdx or "i_tradePeriodBusIsland" in gdx)
        self.prefix = "i_tradePeriod" if self.old else "i_dateTime"
        self._leading = ["case", "period"] if self.current else ["period"]
        needed = "BusIsland NodeBus NodeBusAllocationFactor BranchDefn BranchParameter OfferNode EnergyOffer"
        for name in (
            "i_dateTimeTradePeriodMap",
            *(self.prefix + name for name in needed.split()),
            *(["i_runMode"] if self.current else []),
        ):
            if not gdx.populated(name):
                raise InputError(
                    f"{gdx.path}: not a vSPD input file, as it has no {name}. "
                    "Use a GDX file that the Electricity Authority publishes for vSPD."
                )
        self.periods = self._read_periods()
        self.made = self._read_date()

    def keep(self, periods: Sequence[int]) -> None:
        """Read only these periods from now on."""
        self.periods = self.periods.loc[list(periods)]
        self.gdx.keep(self.prefix, self._among)

    @property
    def _among(self) -> list[list[str]]:
        return [list(self.periods[key].unique()) for key in self._leading]

    def homes(self, *symbols: str) -> list[str]:
        """Where this layout keeps what the current one has in these symbols."""
        names = []
        for symbol in symbols:
            sources = [] if self.current else [name for name, _ in SPLIT_OUT.get(symbol, [])]
            own = [self.prefix + name for name in dict.fromkeys([symbol, *sources])]
            usual = own[1:] if sources else own
            names += [name for name in own if name in self.gdx] or usual
        return names

    def records(self, symbol: str, keys: Sequence[str]) -> pd.DataFrame:
        """A current symbol's records, as `scenario` (the index of `periods`), the keys and `value`."""
        sources = [] if self.current else SPLIT_OUT.get(symbol, [])
        if self.gdx.populated(self.prefix + "BranchCapacityDirected"):
            sources = [source for source in sources if source[0] != "BranchCapacity"]
        parts = []
        for name in dict.fromkeys(name for name, _ in sources):
            fitting = [self._rekeyed(name, text.split(), keys) for own, text in sources if own == name]
            if all(part is None for part in fitting):
                self.gdx.records(self.prefix + name, [])  # which refuses its number of keys
            parts += [part for part in fitting if part is not None]
        if all(name != symbol for name, _ in sources):
            parts.append(self.gdx.records(self.prefix + symbol, [*self._leading, *keys], self._among))
        if self.old and symbol == "Parameter":
            by_time = self.gdx.records("i_useActualLoad", ["when"]).merge(self.periods[["when", "period"]])
            parts.append(by_time.drop(columns="when").assign(label="useActualLoad"))
        found = pd.concat(parts, ignore_index=True)
        periods = self.periods[self._leading].reset_index(names="scenario")
        found = found.merge(periods, on=self._leading).drop(columns=self._leading)
        for key in set(WORDS) & set(keys):
            words = {word: current_word(word) for word in found[key].unique()}
            found[key] = found[key].map(words).astype("str")
        if "label" not in keys:
            self._check_numbers(symbol, found)
        return found[["scenario", *keys, "value"]]

    def table(self, symbol: str, keys: Sequence[str], labels: str) -> pd.DataFrame:
        """A symbol whose last key says what the value is, with a column for each of the spaced labels."""
        found = self.records(symbol, [*keys, "label"])
        wanted = {label.casefold(): label for label in labels.split()}
        names = {label: wanted.get(label.casefold()) for label in found.label.unique()}
        found = found.assign(label=found.label.map(names)).dropna(subset="label")
        self._check_numbers(symbol, found)
        wide = found.groupby(["scenario", *keys, "label"], sort=False).value.last().unstack("label")
        wide = wide.reindex(columns=labels.split()).fillna(0.0).rename_axis(columns=None).reset_index()
        return wide.astype(dict.fromkeys(labels.split(), float))

    def _check_numbers(self, symbol: str, found: pd.DataFrame) -> None:
        if len(faulty := found[~(found.value.abs() <= LARGEST_NUMBER)]):
            record = faulty.iloc[0]
            where = ", ".join([self.periods.when[record.scenario], *record.drop(["scenario", "value"])])
            raise InputError(
                f"{self.gdx.path}: {' or '.join(self.homes(symbol))} has no finite number at ({where}). "
                "Use an input file as the Electricity Authority publishes it."
            )

    def _rekeyed(self, name: str, template: list[str], keys: Sequence[str]) -> pd.DataFrame | None:
        """An older symbol's records under the current keys, unless it has another number of keys."""
        own = sorted(set(re.findall(r"\{(\d)\}", " ".join(template))))
        if self.gdx.dimension(self.prefix + name) not in (None, 1 + len(own)):
            return None
        found = self.gdx.records(self.prefix + name, ["period", *own], self._among)
        for key, word in zip(keys, template, strict=True):
            if parts := re.fullmatch(r"(.*)\{(\d)\}(.*)", word):
                before, field, after = parts.groups()
                found[key] = before + found[field] + after
            else:
                found[key] = word
        return found.drop(columns=own).astype(dict.fromkeys(keys, "str"))

    def _read_periods(self) -> pd.DataFrame:
        """Each case's periods in turn. `repeat` marks the second pass of the hour when clocks go back."""
        keys = ["case", "when", "number"] if self.current else ["when", "number"]
        periods = self.gdx.records("i_dateTimeTradePeriodMap", keys).drop(columns="value")
        periods["period"] = periods.number if self.old else periods.when
        periods = periods.drop_duplicates(self._leading)
        periods["time"] = [self._parse_time(text) for text in periods.when]
        if self.current:
            length, modes = "intervalLength in i_runMode", self.gdx.records("i_runMode", ["case", "label"])
            minutes, mode = (
                periods.case.map(modes[modes.label.str.casefold() == label].set_index("case").value)
                for label in ("intervallength", "studymode")
            )
            seconds = self.gdx.records(SECONDS, ["case", "number"]).set_index(["case", "number"]).value
            periods = periods.join(seconds.rename("seconds"), on=["case", "number"])
        else:
            length = "i_tradingPeriodLength" if self.old else "i_intervalLength"
            minutes, mode = (
                pd.Series(self.gdx.records(name, []).value.sum(), periods.index)
                for name in (length, "i_studyMode")
            )
            periods = periods.assign(case="", seconds=float("nan"))
        if not (minutes > 0).all():
            warn(f"{self.gdx.path} gives no {length}. Periods are taken to last 30 minutes.")
        periods["hours"] = minutes.where(minutes > 0, 30) / 60
        periods["mode"], periods["real_time"] = mode, mode.isin(REAL_TIME_MODES)
        # Files from before the semicolon was used can only list the same time twice.
        periods["rank"] = periods.number.str.extract(r"(\d+)", expand=False).astype(float)
        periods = periods.sort_values("rank", kind="stable")
        periods["repeat"] = periods.when.str.contains(";")
        periods["repeat"] |= periods.duplicated(["case", "time", "repeat"])
        periods["hour"] = periods.time.dt.floor("h")
        periods = periods.sort_values(["case", "hour", "repeat", "time"], kind="stable")
        return periods.drop(columns="rank").reset_index(drop=True)

    def _parse_time(self, text: str) -> pd.Timestamp:
        # Not strptime, whose month names follow the user's locale.
        stamp = re.match(r"\d+-[A-Z]{3}-\d{4} \d+:\d+", text.upper().replace(";", ":"))
        if stamp and (time := moment(stamp[0])):
            return pd.Timestamp(time)
        raise InputError(f"{self.gdx.path}: the period {text!r} is not a time like '26-FEB-2025 11:30'.")

    def _read_date(self) -> date:
        """The date that the file gives itself, which decides some of vSPD's rules; or its first period's."""
        given = self.gdx.records("i_gdxDate", ["part"])
        parts = dict(zip(given.part.str.casefold(), given.value, strict=True))
        with suppress(KeyError, ValueError, OverflowError):
            return date(*(int(parts[part]) for part in ("year", "month", "day")))
        return self.periods.time.min().date()
