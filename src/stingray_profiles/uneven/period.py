"""The choice of period: a quick fit ranks the peaks, and a full fit compares the best with their multiples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..candidates.prediction import block_starts, most_log_odds
from ..candidates.refine import distinct
from ..candidates.signals import is_searched
from ..engine.plan import Plan
from ..kernels.direct import direct_sums
from ..model.eclipse import WIDEST
from ..model.shape import Shape
from ..noise.curve import TAILS
from ..series.trial import Trial
from ..stats import shapes
from ..stats.score import harmonic_powers
from ..stats.thresholds import CLEAR_POWER, CLOSE_ODDS, DECISIVE_ODDS, EXPLAINED, FEWEST_CYCLES, MOST_TRIES, SAME_LINE
from .eclipses import Eclipses
from .evidence import MOST_HARMONICS, Component, Explanation, Model, Round
from .lines import OtherLines
from .ranking import ranked

# This many peaks go on to the full fit from each quick ranking, and as many from the scan for eclipses.
_FULLY_FITTED = 3
# A fit has at most one harmonic for every this many points. The priors would keep more harmonics from fitting the
# noise, but they would take time. For the same reason, it starts with this many times the number that H chooses.
_POINTS_PER_HARMONIC, _HARMONICS_PER_CHOSEN = 7, 4
_FEWEST_HARMONICS = 4  # These describe a pulsating star, or a binary between its eclipses.
# In the rounds of a fit, the walk comes before the shape, or high harmonics would fit the red noise. The shape comes
# before the outliers, or an eclipse would be mistaken for outliers.
_RESHAPE = Round(shape=True, outliers=True)
_FULL = Round(walk=True), _RESHAPE, Round(outliers=True, lines=True), _RESHAPE._replace(walk=True)
_AGAIN = Round(walk=True, outliers=True, lines=True), _RESHAPE
# In a real light curve, the first or the second harmonic has at least this share of the variance of the strongest. A
# comb that lacks them has caught several modes, or repeats a shorter period; it has the full penalty at half this.
_LEAST_LOW_POWER = 0.5
# At one period, a cluster of deep visits is clear at this log p, which allows for its many phases and widths.
_CLEAR_CLUSTER = -2 * np.log(DECISIVE_ODDS)
# Aliases are equally flexible, so the marginal likelihood is trusted between them for these further log odds.
_ALIAS_CREDIT = np.log(CLOSE_ODDS)


def _repeats(fit: Explanation) -> int:
    """Return how many times a fit's main feature occurs in its cycle: an eclipse, or else its strongest harmonic."""
    return len(fit.own.eclipses) or fit.own.strongest


def _minor(lines: Sequence[Component]) -> list[Component]:
    """Return the lines that are too weak to compete with the strongest. They have their turn once it is subtracted."""
    return [line for line in lines if line.power < EXPLAINED * max(other.power for other in lines)]


@dataclass(frozen=True)
class Periods:
    """The rival periods of one signal in a light curve."""

    model: Model
    eclipses: Eclipses
    other_lines: OtherLines

    @property
    def plan(self) -> Plan:
        return self.model.plan

    def _cycles(self, trial: Trial) -> float:
        return trial.frequency * self.plan.sampling.duration

    def _is_searched(self, trial: Trial) -> bool:
        return is_searched(self.plan, trial.frequency)

    def _converged(self, fit: Explanation) -> Explanation:
        """Return the fit after as many more rounds as still raise its evidence clearly."""
        for _ in range(MOST_TRIES):
            last, fit = fit, self.model.improved(fit, _AGAIN)
            if fit.evidence < last.evidence + np.log(CLOSE_ODDS):
                break
        return fit

    def _full_fit(self, trial: Trial, lines: Sequence[Component]) -> Explanation:
        """Return the converged fit of a Fourier series, which is lengthened until its upper half holds no signal."""
        curve, model = self.model.curve, self.model
        most = int(np.clip(curve.time.size // _POINTS_PER_HARMONIC, _FEWEST_HARMONICS, MOST_HARMONICS))
        sums = direct_sums(curve.time, curve.scores, trial.row[0], trial.template.drift(curve.time), most)
        chosen = harmonic_powers(sums, None, curve.time.size).best()[1][0]
        fit = model.improved(model.start(trial, Shape(min(_HARMONICS_PER_CHOSEN * int(chosen), most)), lines), _FULL)
        while (nharm := fit.own.term_powers.size) < most and fit.own.term_powers[nharm // 2 :].max() > CLEAR_POWER:
            longer = model.component(fit.trial, Shape(min(2 * nharm, most)), fit.own.strength)
            fit = model.improved(fit._replace(components=(longer, *fit.others)), [_RESHAPE])
        return self._converged(fit)

    def _eclipse_fits(self, trial: Trial, lines: Sequence[Component]) -> list[Explanation]:
        """Return fits with one eclipse and with two. Unless the second is clear, it starts half a cycle later."""
        first = self.eclipses.cluster(trial := self.eclipses.placed(trial)).eclipse
        second, model = self.eclipses.cluster(trial, first), self.model
        is_clear = second.logp < _CLEAR_CLUSTER
        pairs = (first,), (first, second.eclipse if is_clear else first._replace(centre=first.centre + 0.5))
        starts = [Shape(_FEWEST_HARMONICS, pair) for pair in pairs if pair[-1].half_width < WIDEST]
        return [
            self._converged(model.improved(model.start(trial, shape, lines), (Round(), *_FULL[1:]))) for shape in starts
        ]

    def log_odds(self, fit: Explanation) -> float:
        """Return a fit's log odds against its rivals, up to a constant, with a penalty outside the user's range."""
        own, is_outside = fit.own, not self._is_searched(fit.trial)
        as_binary = np.log(own.symmetry(2)) if own.strongest == 2 else 0.0
        squares = np.abs(own.signal.shape.harmonics()) ** 2 + 1e-300
        lacking = 0.0 if own.eclipses else np.clip(2 - 2 * squares[:2].max() / (_LEAST_LOW_POWER * squares.max()), 0, 1)
        return float(fit.evidence - np.log(DECISIVE_ODDS) * is_outside + shapes.LOG_NEAR_REPEAT * lacking + as_binary)

    def _by_odds(self, fits: list[Explanation]) -> list[Explanation]:
        """Return the fits with the best first, and each peak once."""
        fits = sorted(fits, key=lambda fit: -self.log_odds(fit))
        return [fits[place] for place in distinct(self.plan, [fit.trial for fit in fits])]

    def _ranked(self, fits: list[Explanation]) -> list[Explanation]:
        """Return the fits with the best first, without those that hold a stronger line, unless all of them do."""
        return self._by_odds([fit for fit in fits if fit.leads] or fits)

    def _new(self, trials: Sequence[Trial], fits: Sequence[Explanation | Component]) -> list[Trial]:
        """Return the trials that lie on none of the fitted peaks, each peak once."""
        every = [*(fit.trial for fit in fits), *trials]
        return [every[place] for place in distinct(self.plan, every) if place >= len(fits)]

    def twin_odds(self, fit: Explanation) -> float:
        """Return the odds that a fit's one eclipse is either of a binary's two, which are too alike to tell apart.

        The odds are 0 for smooth shapes, since the Fourier series at twice the period already includes such binaries
        among its own shapes.
        """
        twin, own = shapes.twin_prior(fit.trial.frequency), fit.own
        if own.eclipses[1:] or (not own.eclipses and own.kind >= twin.size):
            return 0.0  # The fit already shows two minima.
        chance = twin[-1 if own.eclipses else own.kind]
        return float(chance / (1 - chance) * (chance > twin[0]) * own.symmetry(1))

    def _most_log_odds(self, leader: Explanation, rival: Explanation) -> float:
        """Return the highest log odds of the leader that its predictions of unseen cycles justify."""
        starts = block_starts(max(leader.trial, rival.trial, key=self._cycles).cycles(self.model.curve.time))
        # Both have the rival's noise, in which a point is an outlier only if neither period explains it.
        noise = rival._replace(weight=np.maximum(leader.weight, rival.weight))
        fits = (noise._replace(components=fit.components) for fit in (leader, rival))
        losses = [(TAILS + 1) / 2 * np.log1p(self.model.linear(fit).held_out(starts) ** 2 / TAILS) for fit in fits]
        return most_log_odds(np.add.reduceat(losses[1] - losses[0], starts))

    def _is_harmonic(self, shorter: Explanation, longer: Explanation) -> bool:
        """Return whether one period is a harmonic of another that holds most of its signal."""
        multiple = round(shorter.trial.frequency / longer.trial.frequency)
        if multiple < 2 or _repeats(longer) % multiple:
            return False
        return abs(self._cycles(shorter.trial) - multiple * self._cycles(longer.trial)) < SAME_LINE

    def _with_predictions(self, fits: list[Explanation]) -> list[Explanation]:
        """Return the ranked fits, with the odds of the leader against each rival limited by their predictions."""
        for _ in fits:
            leader, *rivals = fits
            for place, rival in enumerate(rivals):
                if self._is_harmonic(rival, leader):
                    most = self._most_log_odds(leader, rival._replace(components=(rival.own, *leader.others)))
                elif place < _FULLY_FITTED and not self._is_harmonic(leader, rival):
                    # Between aliases, a failure to predict only leaves the choice open.
                    most = max(self._most_log_odds(leader, rival) + _ALIAS_CREDIT, _ALIAS_CREDIT / 2)
                else:
                    continue
                if most < 0:
                    leader = leader._replace(evidence=min(leader.evidence, rival.evidence + most))
                else:
                    rivals[place] = rival._replace(evidence=max(rival.evidence, leader.evidence - most))
            if (fits := self._by_odds([leader, *rivals]))[0] is leader:
                break
        return fits

    def _with_family(self, fits: list[Explanation], lines: Sequence[Component]) -> list[Explanation]:
        """Return the ranked fits, with those of the best one's harmonics and subharmonic added."""
        fits = self._ranked(fits)
        for _ in range(MOST_TRIES):
            best, model = fits[0], self.model
            # A long period may lead only because it found better noise or lines, so its harmonics start from those.
            repeats, (nharm, eclipses) = _repeats(best), (best.own.signal.shape.nharm, best.own.eclipses[:1])
            for k in (k for k in range(2, repeats + 1) if repeats % k == 0):
                shape = Shape(nharm, tuple(eclipse.times(k) for eclipse in eclipses))
                own = model.component(best.trial.times(k), shape, best.own.strength)
                fits.append(self._converged(model.improved(best._replace(components=(own, *best.others)), [_RESHAPE])))
            # A peak that is cut by the edge of the range would lose to any subharmonic, which is free to move.
            trials = [best.trial.times(factor) for factor in ((2, 1 / 2) if best.own.is_maximum else (2,))]
            trials = [each for each in trials if self._cycles(each) >= FEWEST_CYCLES or self._is_searched(each)]
            fits = self._ranked([*fits, *(self._full_fit(trial, lines) for trial in self._new(trials, fits))])
            if not self._new([fits[0].trial], [best]):
                break
        return fits

    def _with_other_lines(self, fits: list[Explanation], sure: Sequence[Trial]) -> list[Explanation]:
        """Return the best few fits again, beside the lines that the best fit of a simple shape leaves."""
        first = next((fit for fit in fits if fit.own.strongest == 1), fits[0])
        if (best := self.other_lines.beside(first)) is first:
            return fits
        for _ in range(MOST_TRIES):
            if best.leads:
                break
            former = self.model.component(best.trial, Shape(1), best.own.strength)
            best = self._full_fit(max(best.others, key=lambda line: line.power).trial, [former, *best.others])
        trials = self._new([*(fit.trial for fit in fits[:_FULLY_FITTED]), *sure], [best, *_minor(best.components)])
        rivals = [self._full_fit(trial, best.others) for trial in trials]
        return self._with_family([best, *fits, *rivals], best.others)

    def _with_eclipses(self, fits: list[Explanation]) -> list[Explanation]:
        """Return the fits, and those with eclipses at the best period and wherever the faintest visits cluster."""
        eclipses, lines = self.eclipses, fits[0].others
        trials = self._new(eclipses.trials, [])[:_FULLY_FITTED]
        trials = [trial for trial in trials if trial is trials[0] or eclipses.logp(trial) < 0]
        if eclipses.cluster(eclipses.placed(fits[0].trial)).logp < _CLEAR_CLUSTER:
            trials.append(fits[0].trial)
        if not (dips := [fit for trial in self._new(trials, []) for fit in self._eclipse_fits(trial, lines)]):
            return fits
        # Two eclipses look like one at half the period.
        twice = [fit.trial.times(factor) for fit in self._ranked(dips)[:2] for factor in (0.5, 2)]
        dips += [fit for trial in self._new(twice, dips) for fit in self._eclipse_fits(trial, lines)]
        return self._with_family(fits + dips, lines)

    def of_line(self, trial: Trial, lines: Sequence[Component]) -> list[Explanation]:
        """Return the ranked fits of one of the `lines` and of twice its period, each beside the other lines."""
        fits = [self._full_fit(trial.times(factor), lines) for factor in (1, 1 / 2)]
        return self._with_predictions(self._by_odds(fits))

    def compared(self, peaks: Sequence[Trial], sure: Sequence[Trial], lines: Sequence[Component]) -> list[Explanation]:
        """Return the fits of the rival periods, the likeliest first.

        The best of the `peaks` get a full fit. So do the `sure` trials, since the quick ranking ignores narrow shapes.
        The `lines` are those that were fitted beside the last signal.
        """
        curve, trials = self.model.curve, [max(lines, key=lambda line: line.power).trial] if lines else []
        for walk in sorted({0, curve.walk}):
            order = ranked(self.plan, curve, peaks, walk)
            trials += [order[place] for place in distinct(self.plan, order, _FULLY_FITTED)]
        trials = self._new([*trials, *sure], _minor(lines)) or trials[:1]
        fits = self._with_family([self._full_fit(trial, lines) for trial in trials], lines)
        if self.plan.is_refined[0]:
            fits = self._with_other_lines(fits, [*sure, sure[0].times(2)])
        if self.eclipses.are_possible:
            fits = self._with_eclipses(fits)
        # A fit that has the leader's period among its other lines is the same explanation, and no rival.
        leader, *rivals = fits
        rivals = [fit for fit in rivals if len(self._new([leader.trial], fit.others))]
        return self._with_predictions([leader, *rivals])
