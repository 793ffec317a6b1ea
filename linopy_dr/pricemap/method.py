"""The `price-map` formulation, and what it offers the others: stacks through points, and yardsticks."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from linopy_dr.errors import InputError, warn
from linopy_dr.formulation.options import DEFAULT_MARGIN, Options
from linopy_dr.formulation.proposal import Points, Proposal
from linopy_dr.pricemap import explanation
from linopy_dr.pricemap.alternation import alternate, alternate_by_replays
from linopy_dr.pricemap.closing import search_and_prove
from linopy_dr.pricemap.holding import HeldSteps
from linopy_dr.pricemap.maps.steps import LEVEL, PRICE, Steps, StepSource
from linopy_dr.pricemap.restarting import best_of_restarts
from linopy_dr.pricemap.reweighting import fit_by_reweighting, own_optima_bound
from linopy_dr.pricemap.search.blocks import BlockSearch
from linopy_dr.pricemap.search.floors import ROUNDING, with_floors
from linopy_dr.pricemap.search.improving import THOROUGH, Search
from linopy_dr.pricemap.search.jumps import JumpingSearch
from linopy_dr.pricemap.search.safety import safest, without_needless_overbids
from linopy_dr.pricemap.search.seeds import submit_points
from linopy_dr.pricemap.search.slivers import without_slivers
from linopy_dr.pricemap.survey import LiveSurvey, MapSurvey, Survey
from linopy_dr.results.replay import Replayer, expected
from linopy_dr.runtime import progress
from linopy_dr.runtime.clock import Clock
from linopy_dr.stacks.arrays import BID, Stacks

RUINOUS = 1000  # Times the dearest price or value in the case.
SLIGHT = 0.005  # ILR that can earn only this share of the profit is not worth tracing the bids again for.
STAND_IN_GAP = 0.005  # Closing the gap further on a profit that is only approximate would prove nothing.
SLIVERS_SHARE = 0.2  # Of the margin, or of the default one if that is less, is kept for merging slivers.
NEARLY_ALL = 0.9999  # A weight on the tail that still tells stacks with the same tail apart.


@dataclass(frozen=True)
class PriceMapMethod:
    survey: Survey
    replayer: Replayer
    options: Options
    clock: Clock

    def propose(self) -> Proposal:
        if linking := self.replayer.plant.program.linking:
            raise InputError(
                f"consumer.py: {linking[0]} links the scenarios, and price-map takes each on its own. "
                "Give it the dimension `scenario`, or use --formulation strengthened."
            )
        if not self.options.monotone:
            return self._without_stacks()
        proposal = self.fit()
        with self.clock.stopped_by_ctrl_c():
            self._make_safer(proposal)
        with self.clock.finishing():
            self.replayer.workers.settle()
            self._settle_bounds(proposal)
            proposal.predicted = self._predicted(proposal)
        return proposal

    def fit(self) -> Proposal:
        """The stacks that earn the most on the given scenarios, with no thought for others."""
        proposal = self._fit()
        proposal.stopped_by = self._stopped_by(proposal)
        return proposal

    def _predicted(self, proposal: Proposal) -> float | None:
        survey = self.survey
        misses_choices = isinstance(survey, LiveSurvey) and not survey.knows_every_choice
        if misses_choices or survey.payoff.obstacle or self.options.as_published:
            return None
        assert proposal.stacks is not None
        return self.search().predicted(proposal.stacks)

    def _stopped_by(self, proposal: Proposal) -> str:
        assert proposal.stacks is not None
        if proposal.bound is not None:
            enough = proposal.bound - self.options.gap * max(abs(proposal.bound), 1)
            if proposal.objective >= enough:
                return "" if self.search().value(proposal.stacks, 0, BID) >= enough else "ticks"
        if self.clock.interrupted:
            return "interrupt"
        return (proposal.stopped_by or "loose bound") if self.clock.remaining else "time limit"

    def _fit(self) -> Proposal:
        survey, search, options = self.survey, self.search(), self.options
        if survey.rules.blocks:
            return self._fit_blocks(search)
        if not survey.rules.min_tranche:
            return self._fit_and_prove(survey, search)
        # The bound knows nothing of widths, so it is closed on the stacks that are best without that rule.
        free = self._fit_and_prove(survey, replace(search, rules=survey.rules.of_any_width()))
        assert free.stacks is not None
        enough = free.objective - options.gap * survey.rules.magnitude(free.objective) / 10
        with self.clock.finishing():
            seed = search.improve(free.stacks).stacks
        best = best_of_restarts(survey, search, self.clock, [seed], enough)
        return replace(free, objective=best.value, stacks=best.stacks, stopped_by="")

    def _fit_blocks(self, search: Search) -> Proposal:
        if self.options.as_published:
            raise InputError(
                "--as-published is the paper's model, with no all-or-nothing blocks. Leave it out."
            )
        # A block need not clear where its price meets the market's, so no path bounds it. Clairvoyance does.
        bound = own_optima_bound(self.survey, self.clock) if isinstance(self.survey, MapSurvey) else None
        enough = np.inf if bound is None else bound - self.options.gap * search.rules.magnitude(bound) / 2
        stacks = best_of_restarts(self.survey, search, self.clock, enough=enough).stacks
        with self.clock.finishing():
            self.replayer.workers.settle()
            objective = self.replayer.objective(stacks)
            return Proposal(
                objective, stacks, bound=own_optima_bound(self.survey, self.clock) if bound is None else bound
            )

    def _fit_and_prove(self, survey: Survey, search: Search) -> Proposal:
        options = self.options
        if isinstance(survey, MapSurvey):
            gap = max(options.gap, STAND_IN_GAP) if survey.payoff.obstacle else options.gap
            return search_and_prove(
                survey, search, self.clock, gap, survey.rules.linked and not options.as_published
            )
        assert isinstance(survey, LiveSurvey)
        if options.as_published:
            raise InputError(
                "--as-published with price-map needs one site and the paper's market. "
                "Leave it out, or use --formulation strengthened."
            )
        if survey.knows_every_choice and survey.payoff.risk:

            def fit_mean(part: Survey) -> Proposal:
                return self._fit_and_prove(
                    part, replace(replace(self, survey=part).search(), rules=search.rules)
                )

            return fit_by_reweighting(survey, search, self.clock, options.gap, fit_mean)
        if survey.knows_every_choice:
            return alternate(survey, search, self.clock, options.gap)
        return alternate_by_replays(survey, search, self.replayer, self.clock, options.gap)

    def submit(self, points: Points, safer: bool) -> Stacks:
        """A MIP's points as stacks on ticks."""
        survey = self.survey
        search = Search(survey.steps, survey.payoff, survey.rules)
        stacks = submit_points(search, points.cleared, points.levels_up()).stacks
        if survey.rules.min_tranche:  # The points may be too close together for tranches to pass through.
            stacks = search.improve(stacks, THOROUGH).stacks
        return self._safest(search, stacks) if safer else without_needless_overbids(search, stacks)

    def clairvoyant(self) -> xr.Dataset | None:
        """What the consumer earns at each scenario's own optimum, or the best outcome found there."""
        plant = self.replayer.plant
        if plant.payoff.obstacle or plant.program.linking or (points := self.survey.clairvoyant) is None:
            return None
        return plant.earnings(points.cleared, points.price)

    def clairvoyant_profit(self) -> float | None:
        """The mean of the scenarios' own optima. Where they are not found exactly, it errs upwards."""
        best = self.clairvoyant()
        if best is None:
            return None
        bound = self.survey.clairvoyant_bound
        return expected(self.replayer.market.case, best.profit) if bound is None else bound

    def explain(self, stacks: Stacks | None) -> list[xr.Dataset]:
        """What a solution keeps for its report."""
        survey, case = self.survey, self.replayer.market.case
        parts = [] if stacks is None else [explanation.staircases(survey, self._steps, stacks, case)]
        return [*parts, explanation.price_maps(survey, case)] if isinstance(survey, MapSurvey) else parts

    @cached_property
    def _steps(self) -> StepSource:
        return HeldSteps(self.survey, self.replayer) if self.survey.rules.blocks else self.survey.steps

    def search(self) -> Search:
        survey = self.survey
        steps = self._published_steps if self.options.as_published else self._steps
        kind = JumpingSearch if isinstance(survey, LiveSurvey) and survey.has_integers else Search
        kind = BlockSearch if survey.rules.blocks else kind
        return kind(steps, survey.payoff, survey.rules, self._has_time)

    def _published_steps(self, stacks: Stacks, site: int, product: int) -> Steps:
        case, values = self.survey.market.case, self.survey.payoff.ceiling.block_value
        dearest = max(
            case.energy_shortfall_price, case.reserve_shortfall_price, np.abs(values).max(initial=0)
        )
        return _without_theta(self._steps(stacks, site, product), -RUINOUS * float(dearest))

    def _has_time(self) -> bool:
        """On live staircases even the first search takes seconds, so it may use the clock's grace."""
        is_live = isinstance(self.survey, LiveSurvey)
        return (self.clock.remaining_with_grace if is_live else self.clock.remaining) > 0

    def _make_safer(self, proposal: Proposal) -> None:
        survey, margin = self.survey, self.options.margin_allowed
        assert proposal.stacks is not None
        if isinstance(survey, LiveSurvey) and not self._has_time():
            proposal.stacks = with_floors(self.search(), proposal.stacks)
            return
        progress.report("Choosing the safest of the best stacks")
        only_bids = isinstance(survey, LiveSurvey) and survey.most_income(proposal.stacks) < SLIGHT * abs(
            proposal.objective
        )
        search = self.search()
        best = search.score(proposal.stacks).value
        safer = self._safest(replace(search, sees_ilr_ties=not only_bids), proposal.stacks, only_bids)
        if only_bids and search.score(safer).value < best - (margin + ROUNDING) * search.rules.magnitude(
            best
        ):
            safer = self._safest(search, proposal.stacks, only_bids)
        if isinstance(survey, LiveSurvey) and not survey.knows_every_choice:
            # The staircases miss some integer choices, so only a replay shows what the change costs.
            lost = proposal.objective - self.replayer.objective(safer)
            if lost > (margin + 1e-8) * search.rules.magnitude(proposal.objective):
                safer = with_floors(self.search(), proposal.stacks)
        proposal.stacks = safer

    def _safest(self, search: Search, stacks: Stacks, only_bids: bool = False) -> Stacks:
        survey, margin, best = self.survey, self.options.margin_allowed, search.score(stacks).value
        fitted, least = stacks, best - (margin + 10 * ROUNDING) * search.rules.magnitude(best)
        if (risk := search.payoff.risk).weight > NEARLY_ALL:
            payoff = replace(search.payoff, risk=replace(risk, weight=NEARLY_ALL))
            richer = type(search)(search.steps, payoff, search.rules, search.keep_going).improve(stacks)
            stacks = (
                richer.stacks if search.score(richer.stacks).value >= best - ROUNDING * abs(best) else stacks
            )
        if survey.rules.blocks:  # Their prices already lie in the middle of the ranges that earn the same.
            stacks = with_floors(search, stacks)
        else:
            spent = margin - SLIVERS_SHARE * min(margin, DEFAULT_MARGIN)
            stacks = safest(search, stacks, spent, survey.shifted, survey.overhang, only_bids)
        stacks = without_slivers(search, stacks, least)
        return stacks if search.score(stacks).value >= least else fitted

    def _settle_bounds(self, proposal: Proposal) -> None:
        survey = self.survey
        if survey.payoff.obstacle:
            assert proposal.stacks is not None
            warn(
                f"In consumer.py, {survey.payoff.obstacle}. So the search has used an approximation, and "
                "there is no bound. The profit reported is the file's own."
            )
            proposal.objective, proposal.bound = self.replayer.objective(proposal.stacks), None
        elif isinstance(survey, LiveSurvey) and proposal.bound is None:
            if survey.has_integers:
                proposal.conditional_bound = survey.surplus_bound()
            else:
                proposal.bound = survey.surplus_bound()

    def _without_stacks(self) -> Proposal:
        best = self.clairvoyant()
        if best is None:
            raise InputError(
                "price-map cannot find each scenario's own optimum for this case, which --no-monotone asks "
                "for. Raise --time-limit, or use --formulation strengthened on a market without integer "
                "decisions."
            )
        plant = self.replayer.plant
        attained, is_exact = plant.objective(best), self.survey.clairvoyant_bound is None
        bound = attained if is_exact else self.clairvoyant_profit()
        return Proposal(attained, points=self.survey.clairvoyant, bound=bound)


def _without_theta(steps: Steps, ruinous: float) -> Steps:
    """The paper's model: ILR that clears above its offer, on the cap, is ruled out by a ruinous price."""
    table = steps.table.copy()
    own_price = table[:, PRICE, steps.swept] * (-1 if steps.swept == BID else 1)
    table[np.abs(table[:, LEVEL, 0] - own_price) > 1e-6, PRICE, 1] = ruinous
    return steps._replace(table=table)
