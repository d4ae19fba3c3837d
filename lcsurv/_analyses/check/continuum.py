"""Compare classes with a continuum, adding traits to each until one has lost."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.data.sample import Sample
from ..._core.inference.estimate import Estimate
from ..._core.likelihood.objective import Likelihood
from ..._core.likelihood.problem import Problem
from ..._core.search.baseline import maximise_baseline
from ..._core.traits.fitting import TraitFit, TraitLikelihood
from ..._core.traits.grid import Form, Grid, Parameters, nodes_for
from ..._core.traits.hazards import CellOutcome, HazardTerm
from ..._core.traits.markers import Markers
from .judging import Entries, Entry, same_classes, thinning_stride
from .rival.samples import thinned

_MOST_TRAITS = 3
# A large cohort is thinned, but to no fewer rows than this.
_MIN_ROWS = 10_000


class ContinuumComparison(NamedTuple):
    """The outcome of the check with indicators, and the forms of its two sides.

    `same_classes` says whether the revised classes are still the fit's, and `marked`
    whether their indicators differ by more than BIC charges for that.
    """

    entries: Entries
    revised: Form
    rival: Form
    same_classes: bool
    marked: bool


def _thinned(sample: Sample) -> Sample:
    stride = thinning_stride(len(sample), _MIN_ROWS)
    if stride < 2:
        return sample
    # As covariates, the indicators decide between rows that are otherwise alike.
    own, keys = sample.covariates.values, []
    assert sample.covariates.indicators is not None
    for kind, values in zip(sample.study.indicators, sample.covariates.indicators):
        key = np.nan_to_num(values, nan=float(np.nanmean(values)))
        if kind.kind == "nominal":  # Its labels have no order, but its counts do.
            codes = np.nan_to_num(values + 1).astype(int)
            key = np.bincount(codes)[codes]
        keys.append(key)
    wide = replace(sample.covariates, values=np.vstack([own, *keys]))
    part = thinned(replace(sample, covariates=wide), stride)
    narrow = replace(part.covariates, values=part.covariates.values[: len(own)])
    return replace(part, covariates=narrow)


class ContinuumSearch:
    """The fits of one comparison. They have no penalty and no constraints."""

    def __init__(self, sample: Sample, fit: Estimate, bic_penalty: float):
        self.bic_penalty = bic_penalty
        self.layout = layout = replace(fit.layout, constraints=None)
        self.markers = Markers(sample)
        self.outcome = CellOutcome.of(sample, layout)
        self.columns = [0, *(j + 1 for j in layout.roles.member)]
        self.member = self.outcome.problem.design[self.columns]
        covariates = self.columns[1:]
        self.moments = layout.blocks.logits.gram[np.ix_(covariates, covariates)]
        # The criterion of the best model so far.
        self.lead = np.inf
        lik = Likelihood(Problem.build(sample, layout), layout)
        self.theta = layout.relabelling(layout.by_risk(fit.theta)) @ fit.theta
        self.jumps = maximise_baseline(lik, self.theta).point.jumps
        self.posterior = self._by_subject(lik.posterior, lik.problem)

    @staticmethod
    def _by_subject(posterior: Array, problem: Problem) -> Array:
        rows = np.flatnonzero(problem.weight > 0)
        return posterior[:, rows[problem.subject[rows].argsort()]]

    def _grid(self, form: Form, parameters: Parameters) -> Grid:
        """Normal traits can be rotated so that one outcome depends on the first alone.

        A second outcome, or a shape that fixes the first trait, takes a second.
        """
        study = self.layout.study
        outer = 2 if study.n_causes > 1 or study.cure or form.shaped else 1
        outer = min(outer, form.n_traits)
        information = self.markers.information
        nodes = nodes_for(form, outer, parameters, information, self.moments)
        return Grid(form, nodes, outer, self.member, parameters.shape)

    def _fit(
        self,
        form: Form,
        start: Parameters,
        hazards: dict[HazardTerm, float],
        jumps: Array,
    ) -> TraitFit:
        grid = self._grid(form, start)
        if self.layout.study.cure and not form.marked:
            slopes = np.append(start.cure_slopes, [0.0, 0.0])[: grid.n_outer]
            start = start._replace(cure_slopes=slopes)
        ascent = TraitLikelihood(self.markers, self.outcome, grid, hazards, jumps)
        found = ascent.run(start, self.lead, self.bic_penalty)
        finer = self._grid(form, found.parameters)
        if finer.basis.size > 1.25 * grid.basis.size:
            ascent = TraitLikelihood(
                self.markers, self.outcome, finer, found.hazards, found.jumps
            )
            found = ascent.run(found.parameters, self.lead, self.bic_penalty)
        return found

    def _start(self, posterior: Array, logits: Array) -> Parameters:
        none = np.zeros(0)
        means = np.zeros((0, len(self.columns) - 1))
        return Parameters(*self.markers.start(posterior), logits, none, means, none)

    def classes(self) -> TraitFit:
        layout, hazards = self.layout, {}
        for (kind, latent, cause, column, _), value in zip(
            layout.parameters, self.theta
        ):
            if kind == "hazard":
                hazards[HazardTerm("all", 0, cause, column)] = value
            elif kind == "shift" and latent:
                # Only an intercept, column 0, differs between the periods.
                n_periods = 1 if column else len(self.outcome.steps)
                for period in range(n_periods):
                    hazards[HazardTerm("class", latent, cause, column, period)] = value
        logits = layout.unpack(self.theta).logits[1:, self.columns]
        jumps = self.outcome.problem.null_jumps if layout.study.shape_df else self.jumps
        form = Form(layout.n_classes, marked=True)
        return self._fit(form, self._start(self.posterior, logits), hazards, jumps)

    @cached_property
    def plain(self) -> TraitFit:
        form = Form(1 + self.layout.study.cure, marked=False)
        logits = np.zeros((form.n_classes - 1, len(self.columns)))
        start = self._start(np.ones((1, len(self.markers.weight))), logits)
        return self._fit(form, start, {}, self.outcome.problem.null_jumps)

    def with_trait(self, model: TraitFit) -> TraitFit:
        old, form = model.parameters, model.form
        loadings, _ = self.markers.next_trait(model.table, model.shares)
        start = old._replace(
            loadings=np.column_stack([old.loadings, loadings]),
            means=np.pad(old.means, ((0, 1), (0, 0))),
        )
        form = form._replace(n_traits=form.n_traits + 1)
        return self._fit(form, start, model.hazards, model.jumps)

    def with_shape(self, model: TraitFit) -> TraitFit:
        form = model.form._replace(shaped=True)
        start = model.parameters._replace(shape=np.zeros(2))
        return self._fit(form, start, model.hazards, model.jumps)

    def in_a_row(self, classes: TraitFit) -> TraitFit:
        """The same classes placed along one line, as a single trait would be."""
        axes, sizes, places = np.linalg.svd(classes.parameters.loadings, False)
        start = classes.parameters._replace(
            loadings=axes[:, :1] * sizes[0], shape=places[0]
        )
        form = classes.form._replace(in_a_row=True)
        return self._fit(form, start, classes.hazards, classes.jumps)

    def as_traits(self, classes: TraitFit) -> TraitFit:
        """A continuum started from values that resemble these classes.

        Traits have several maxima, and adding one at a time may miss the classes' own.
        """
        old = classes.parameters
        count = classes.form.n_classes - 1
        shares = classes.shares.reshape(count + 1, -1).sum(axis=1)[1:]
        values, axes = np.linalg.eigh(np.diag(shares) - np.outer(shares, shares))
        between = old.loadings[:, :count] @ axes * np.sqrt(values.clip(0))
        between, sizes, _ = np.linalg.svd(between, full_matrices=False)
        between = (between * sizes)[:, : _MOST_TRAITS - classes.form.n_traits]
        loadings = np.hstack([between, old.loadings[:, count:]])
        center = old.loadings[:, :count] @ shares
        plain, n_traits = self.plain, loadings.shape[1]
        start = plain.parameters._replace(
            intercepts=old.intercepts + center[self.markers.row],
            loadings=loadings,
            means=np.pad(old.means, ((between.shape[1], 0), (0, 0))),
            shape=np.zeros(2 if n_traits < _MOST_TRAITS else 0),
        )
        form = plain.form._replace(n_traits=n_traits, shaped=bool(start.shape.size))
        return self._fit(form, start, plain.hazards, plain.jumps)

    def deserves_trait(self, models: list[TraitFit]) -> bool:
        """Whether the last trait lowered BIC, and another might lower it too."""
        model = min(models, key=lambda model: model.criterion(self.bic_penalty))
        most = _MOST_TRAITS - model.form.marked
        if model is not models[-1] or model.form.n_traits == most:
            return False
        _, gain = self.markers.next_trait(model.table, model.shares)
        return 2 * gain > self.bic_penalty * (self.markers.df(1) - self.markers.df(0))

    def is_marked(self, classes: TraitFit) -> bool:
        """Whether BIC is lower when the indicators may differ between classes."""
        form = classes.form._replace(marked=False)
        everyone = np.ones((1, len(self.markers.weight)))
        start = self._start(everyone, classes.parameters.logits)
        grid = self._grid(form, start)
        ascent = TraitLikelihood(
            self.markers, self.outcome, grid, classes.hazards, classes.jumps
        )
        alike = ascent.evaluate(start)
        saved = self.bic_penalty * (classes.size - ascent.size(start))
        return alike is None or bool(2 * (classes.llf - alike.llf) > saved)

    def keeps_classes(self, model: TraitFit) -> bool:
        refitted = self._by_subject(model.posterior, self.outcome.problem)
        return same_classes(self.posterior, refitted, self.markers.weight)


def against_continuum(
    sample: Sample, fit: Estimate, inflation: float, clear_margin: float
) -> ContinuumComparison:
    """Compare with a continuum. `inflation` multiplies BIC's penalty.

    Only a side that is behind takes another step, since the leader's steps could not
    change the verdict. The classes count as behind until they lead by `clear_margin`.
    """
    sample = _thinned(sample)
    log_n = float(np.log(sample.n_subjects))
    bic_penalty = inflation * log_n
    search = ContinuumSearch(sample, fit, bic_penalty)

    def bic(model: TraitFit) -> float:
        return model.criterion(bic_penalty)

    fitted = search.classes()
    plain = search.plain
    search.lead = min(bic(fitted), bic(plain))
    # Each side's models with 0, 1, ... normal traits, and its other models.
    classes = [fitted]
    traits = [plain, search.with_trait(plain)]
    in_a_row: list[TraitFit] = []
    shaped: list[TraitFit] = []
    counterparts: dict[Form, TraitFit] = {}
    while True:
        kept = [fitted, *filter(search.keeps_classes, classes[1:] + in_a_row)]
        revised = min(kept, key=bic)
        rival = min([*traits, *shaped, *counterparts.values()], key=bic)
        search.lead = min(bic(revised), bic(rival))
        margin = (bic(rival) - bic(revised)) / inflation
        ahead = margin > 0
        behind = margin <= clear_margin
        several = revised.form.n_features > 1
        still_same = any(model is classes[-1] for model in kept)
        if ahead and not shaped:
            shaped.append(search.with_shape(traits[1]))
        elif ahead and several and len(traits) == 2:
            traits.append(search.with_trait(traits[-1]))
        elif ahead and several and revised.form not in counterparts:
            counterparts[revised.form] = search.as_traits(revised)
        elif ahead and search.deserves_trait(traits):
            traits.append(search.with_trait(traits[-1]))
        elif behind and fitted.form.n_classes > 2 and not in_a_row:
            in_a_row.append(search.in_a_row(fitted))
        elif behind and still_same and search.deserves_trait(classes):
            classes.append(search.with_trait(classes[-1]))
        else:
            break
    same = search.keeps_classes(revised)
    marked = search.is_marked(fitted)
    models = (Entry(x.llf, x.size) for x in (fitted, revised, plain, rival))
    entries = Entries._make([*models, len(sample), log_n])
    return ContinuumComparison(entries, revised.form, rival.form, same, marked)
