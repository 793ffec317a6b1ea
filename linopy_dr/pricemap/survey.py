# TRANSITIONAL
# ruff: noqa: ANN001, ANN201
"""The value function under its old names, with the bounds that are leaving it."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from linopy_dr.errors import InputError
from linopy_dr.formulation.proposal import Points
from linopy_dr.pricemap.bound.earning import earning_pieces
from linopy_dr.pricemap.bound.outcomes import ENERGY_PRICE, PROFIT, RESERVE_PRICE, Q, R, best_corners, faces
from linopy_dr.pricemap.bound.vertices import surplus_bound
from linopy_dr.pricemap.maps.map_steps import Atlas
from linopy_dr.pricemap.tiles.exact_optima import best_vertices
from linopy_dr.pricemap.tiles.own_optima import clairvoyant_bound
from linopy_dr.pricemap.tiles.tiling import Tiling
from linopy_dr.pricemap.value_function import (
    MappedValueFunction,
    OnDemandValueFunction,
    ValueFunction,
    make_value_function,
)
from linopy_dr.pricemap.value_function.curves import FIRST, LAST, PRICE
from linopy_dr.pricemap.value_function.parametric import MappingError
from linopy_dr.pricemap.value_function.polygons import Pieces
from linopy_dr.results.replay import Replayer
from linopy_dr.runtime.clock import Clock
from linopy_dr.stacks.arrays import BID, Stacks
from linopy_dr.stacks.rules import MOST_DECISIONS

FINEST = 1e-4


class Survey(ValueFunction):
    def steps(self, stacks, site, product):
        return (self.relaxed_curves if self._is_relaxed else self.curves)(stacks, site, product)

    _is_relaxed, _tiling, _fine, clairvoyant_bound = False, None, 0.0, None
    work = property(lambda self: self.meter.solves)
    _traced = property(lambda self: self._memory)
    knows_every_choice = property(lambda self: self.knows_every_assignment)


class MapSurvey(MappedValueFunction, Survey):
    atlas = property(lambda self: Atlas(*self.price_maps))

    @cached_property
    def pieces(self) -> Pieces:
        pieces = earning_pieces(faces(self.atlas), self.payoff, self.rules.most[0])
        labels = self.market.case.scenario.values
        if (impossible := np.setdiff1d(np.arange(labels.size), pieces.scenario)).size:
            raise InputError(
                f"Scenario {str(labels[impossible[0]])!r}: no stacks can keep the plant's limits there. "
                "Loosen them in consumer.py, or check the settings that limit the stacks."
            )
        return pieces

    @cached_property
    def clairvoyant(self) -> Points:
        corners = self.pieces.corners
        best = corners[best_corners(corners[:, PROFIT], self.pieces.corner_scenarios()), None]
        price = best[..., [ENERGY_PRICE, RESERVE_PRICE]]
        return Points(best[..., [Q, R]].clip(0), price, price)


class LiveSurvey(OnDemandValueFunction, Survey):
    saw, steps_each = OnDemandValueFunction.note_assignments, OnDemandValueFunction.curves_by_scenario

    def relax(self, is_relaxed):
        self._is_relaxed = is_relaxed

    def most_income(self, stacks: Stacks) -> float:
        """The most that any ILR stacks could earn in a scenario, each with the others as they are."""
        reserves = [
            self.steps(stacks, site, product)
            for site, product in np.argwhere(self.rules.most > 0).tolist()
            if product != BID
        ]
        return float(
            sum(
                (each.table[:, PRICE, each.swept] * each.table[:, LAST, each.swept]).max()
                for each in reserves
            )
        )

    def tiling(self, fine: float) -> Tiling | None:
        """The one tiling of this survey, if it can have any.

        `fine` is an error in profit that does not matter.
        """
        if not self._fine:
            self._fine = max(fine, FINEST)
            is_exact = self.market.is_exact and not self.payoff.obstacle
            if is_exact and self.rules.most.size <= MOST_DECISIONS and self.knows_every_choice:
                with suppress(MappingError):  # A user's constraint may keep some choice from clearing.
                    self._tiling = Tiling(
                        self.scenarios, self.payoff, self.rules.most, self.workers, self._fine
                    )
                self.workers.settle()
        return self._tiling

    @cached_property
    def exact_optima(self) -> Points | None:
        """Each scenario's own optimum, if its cost is convex and has few enough vertices to list."""
        if self.has_integers:
            return None
        return best_vertices(self.scenarios, self.payoff, self.workers, self.clock)

    @cached_property
    def _own_optima(self) -> tuple[Points | None, float | None]:
        """Exactly, or else as points attained and a bound."""
        if self.exact_optima is not None:
            return self.exact_optima, None
        if not self.clock.remaining or (tiling := self.tiling(0.0)) is None:
            return None, None
        with suppress(MappingError):
            # The best outcome can be a sliver beside a change of integer choice, which no corner would hit.
            for site in range(len(self.rules.most)):
                steps = self.curves.latest(site, BID) or self.curves(self.truthful, site, BID)
                ends = np.stack([steps.table[:, [end, PRICE]] for end in (FIRST, LAST)], axis=1)
                scenario = np.repeat(np.arange(len(steps.start) - 1), 2 * np.diff(steps.start))
                tiling.note_outcomes(scenario, ends.reshape(scenario.size, -1))
            bound = clairvoyant_bound(tiling, lambda: self.clock.remaining > 0)
            if np.isfinite(bound) and np.isfinite(tiling.attained).all():
                cleared, price = tiling.attained.reshape(-1, 2, *self.rules.most.shape).transpose(1, 0, 2, 3)
                return Points(cleared, price, price), bound
        self.workers.settle()
        return None, None

    @cached_property
    def clairvoyant(self) -> Points | None:
        return self._own_optima[0]

    @property
    def clairvoyant_bound(self) -> float | None:
        return self._own_optima[1]

    def surplus_bound(self) -> float:
        return surplus_bound(self.market.programs, self.starts, self.payoff, self.workers)


def make_survey(replayer: Replayer, clock: Clock, cache: bool, must_finish: bool = False) -> Survey:
    survey = make_value_function(replayer, clock, cache, must_finish)
    survey.__class__ = MapSurvey if survey.is_mapped else LiveSurvey
    return survey
