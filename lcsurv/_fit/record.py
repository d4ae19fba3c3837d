"""A model and a fit as immutable records, below the public classes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning

from .._core.arrays import Array
from .._core.data.study import Traits
from .._core.inference.fit import Fit
from .._core.likelihood.layout import Constraints, Layout
from .._core.likelihood.objective import Likelihood
from .._core.likelihood.problem import Problem
from .._core.search.attempts import SearchSettings
from .._input import limits
from .._input.cohort.cohort import Cohort, RowOptions, build_cohort
from .._input.cohort.facts import Facts
from .._input.cohort.request import Request
from .._input.cohort.study import check_traits, read_classes, read_study, read_traits
from .._input.formula.causes import Causes
from .._input.formula.constraints import refuse_relabelling
from .._input.formula.design import Design
from .._input.frames import errors
from .._input.lint.repeats import repeat_note
from .._input.lint.start_stop import chain_within
from .._input.messages import Message
from .copies import Immutable

_CLUSTERS = 20
_ROW_AS_SUBJECT = Message(
    "This model takes each row for a subject, with a latent risk of its own, so its "
    "estimates are wrong for start-stop rows.",
    "Give each subject one row, with the covariates known at its start, or fit plain "
    "Cox regression (n_classes=1).",
)
_LOOKS_CHAINED = _ROW_AS_SUBJECT.prefixed(
    "Many rows start where another stops, as if a subject had several rows."
)


@dataclass(frozen=True, eq=False)
class Specification(Immutable):
    """A model before it is fitted. `stored_cohort` is None without its rows."""

    design: Design
    facts: Facts
    layout: Layout
    stored_cohort: Cohort | None

    def __post_init__(self) -> None:
        limits.check_size(self.facts.n_rows, self.layout.size, self.layout)
        limits.check_grid(self.layout)

    @property
    def has_rows(self) -> bool:
        return self.stored_cohort is not None

    @property
    def cohort(self) -> Cohort:
        if self.stored_cohort is None:
            raise ValueError(
                "This needs the subjects' data, which were removed from the fit. Pass "
                "new data where the method takes them, or save with remove_data=False."
            )
        return self.stored_cohort

    @cached_property
    def problem(self) -> Problem:
        return Problem.build(self.cohort.sample, self.layout)

    @property
    def parameter_names(self) -> list[str]:
        return self.design.parameter_names(self.layout)

    @property
    def time_name(self) -> str:
        return self.design.outcome["time"].label

    @property
    def start_stop(self) -> bool:
        """Whether the rows are intervals of fewer subjects."""
        return self.facts.start_stop

    @property
    def needs_whole_subjects(self) -> bool:
        """Whether the model has something latent, which needs one row a subject."""
        return not self.layout.is_cox

    def check_rows(self, groups: Array | None) -> None:
        """Before a fit: refuse rows that clusters show to chain, or warn of a doubt."""
        if repeats := self._repeats_within(groups):
            errors.warn(repeats, SpecificationWarning)
        if not self.needs_whole_subjects:
            return
        if self._chained_by(groups):
            raise ValueError(
                "Within the clusters, rows start where others stop, so a subject has "
                f"several rows. {_ROW_AS_SUBJECT}"
            )
        if self.start_stop:
            errors.warn(_LOOKS_CHAINED, SpecificationWarning)

    def as_fitted(self, groups: Array | None) -> Self:
        """The model with what the clusters show, and any warning of `check_rows`."""
        facts = self.facts
        if repeats := self._repeats_within(groups):
            notes = (*facts.input_notes, repeats)
            facts = replace(facts, repeated_outcomes=True, input_notes=notes)
        if self.start_stop or self._chained_by(groups):
            notes = tuple(note for note in facts.input_notes if note != _LOOKS_CHAINED)
            if self.needs_whole_subjects:
                notes += (_LOOKS_CHAINED,)
            facts = replace(facts, start_stop=True, input_notes=notes)
        if facts is self.facts:
            return self
        return self._sharing_problem(replace(self, facts=facts))

    def resized(self, n_classes: int) -> Self:
        layout = self.layout.resized(n_classes)
        return self._sharing_problem(replace(self, layout=layout))

    def with_traits(self, traits: Traits) -> Self:
        """The model with other traits, or with the same on another grid."""
        if traits is self.layout.study.traits:
            return self
        layout, cohort = self.layout.with_traits(traits), self.stored_cohort
        if cohort is None:
            return replace(self, layout=layout)
        if traits != cohort.sample.study.traits:
            cohort = replace(cohort, sample=replace(cohort.sample, study=layout.study))
        return self._sharing_problem(replace(self, layout=layout, stored_cohort=cohort))

    def under(self, constraints: Constraints | None) -> Self:
        if constraints is self.layout.constraints:
            return self
        other = replace(self, layout=replace(self.layout, constraints=constraints))
        return other if not self.has_rows else self._sharing_problem(other)

    def _repeats_within(self, groups: Array | None) -> Message | None:
        if groups is None or self.facts.repeated_outcomes:
            return None
        cohort = self.cohort
        return repeat_note(cohort.sample, cohort.source, cohort.rows, groups)

    def _chained_by(self, groups: Array | None) -> bool:
        return groups is not None and chain_within(self.cohort.sample.outcome, groups)

    def _sharing_problem(self, other: Self) -> Self:
        vars(other)["problem"] = self.problem  # The rows are sorted only once.
        return other


def specify(
    request: Request,
    n_classes: object,
    ties: object,
    cure: object,
    causes: object,
    shape_df: object,
    rows: RowOptions,
    frailty: object = None,
    traits: object = 0,
    trait_shape: object = "normal",
) -> Specification:
    request.design.causes = Causes.read(causes)
    study = read_study(ties, cure, request.design.causes, shape_df, frailty)
    if study.frailty and request.design.indicators:
        raise ValueError(
            "frailty cannot be combined with indicators. For a latent risk that they "
            "measure, use traits=1 instead."
        )
    count = read_classes(n_classes, study)
    study = replace(study, traits=read_traits(traits, trait_shape))
    check_traits(study, len(request.design.indicators))
    cohort, facts = build_cohort(request, study, rows)
    return Specification(request.design, facts, Layout.of(cohort.sample, count), cohort)


@dataclass(frozen=True)
class Procedure:
    """How a fit was made, without anything about single subjects."""

    settings: SearchSettings
    cov_type: str
    n_groups: int | None
    # None if the search drew from a generator, or the file is older than this field.
    seed: int | None = None
    # The column that held the clusters, if they were given by name.
    group_column: str | None = None
    # "rival" or "revised", if the check of another fit chose this one's terms,
    chosen: str | None = None
    # and the data that it ran on, in words, if those were not the user's.
    refitted_from: str | None = None
    # The log-likelihood in the check's table, if this fit must have the same.
    judged_llf: float | None = None


@dataclass(frozen=True, eq=False)
class Record(Immutable):
    """All that is known of a fit. `groups` has each row's cluster.

    `findings` remembers, as plain data, what is worked out from the rows on first
    need and must outlive them. Arrays under "classes" run over the classes.
    `scratch` remembers what is dear to work out, but is never saved.
    """

    spec: Specification
    fit: Fit
    procedure: Procedure
    groups: Array | None
    findings: dict[str, Any] = field(default_factory=dict)
    scratch: dict[str, Any] = field(default_factory=dict)

    @property
    def design(self) -> Design:
        return self.spec.design

    @property
    def facts(self) -> Facts:
        return self.spec.facts

    @property
    def cohort(self) -> Cohort:
        return self.spec.cohort

    @property
    def n_classes(self) -> int:
        return self.fit.layout.n_classes

    @property
    def start_stop(self) -> bool:
        """Whether the rows are intervals of fewer subjects."""
        return self.spec.start_stop

    @property
    def has_shapes(self) -> bool:
        return self.fit.layout.n_shape_params > 0

    @property
    def converged(self) -> bool:
        return self.fit.status != "unconverged" and not self.fit.flat.size

    @property
    def degenerate(self) -> bool:
        return self.fit.status not in ("regular", "unconverged")

    @property
    def stable(self) -> bool:
        return self.fit.search.stable

    @property
    def few_clusters(self) -> bool:
        """Whether the clusters are too few for a sandwich covariance."""
        count = self.procedure.n_groups
        return count is not None and count < max(_CLUSTERS, self.fit.layout.df + 1)

    @property
    def shares(self) -> Array:
        return self.fit.sizes / self.fit.sizes.sum()

    def likelihood(self) -> Likelihood:
        """A new likelihood of which this fit is a maximum.

        It has the fit's penalty, and holds the indicators if a first step fitted them.
        """
        layout, settings = self.spec.layout, self.procedure.settings
        if settings.steps == 2:
            layout = layout.holding(layout.spans["indicators"], self.fit.theta)
        return Likelihood(self.spec.problem, layout, settings.penalty)

    def finding(self, name: str, work: Callable[[Self], Any]) -> Any:
        """The result of `work`, done once. None if the rows went before it was."""
        if name not in self.findings and self.spec.has_rows:
            self.findings[name] = work(self)
        return self.findings.get(name)

    def relabelled(self, order: list[int]) -> Self:
        names = self.spec.parameter_names
        remedy = "Constrain the class that you mean, and fit again."
        refuse_relabelling(self.fit.layout, order, names, remedy)
        findings = dict(self.findings)
        if by_class := findings.get("classes"):
            findings["classes"] = {key: x[order] for key, x in by_class.items()}
        return replace(
            self, fit=self.fit.relabelled(order), findings=findings, scratch={}
        )

    def without_subjects(self) -> Self:
        spec = replace(self.spec, stored_cohort=None)
        fit = self.fit.without_subjects()
        return replace(self, spec=spec, fit=fit, groups=None, scratch={})

    def warn_if_doubtful(self, what: str) -> None:
        if self.fit.status != "regular":
            errors.warn(
                Message(
                    f"The fit is doubtful ({self.fit.status}), so {what} are not "
                    "reliable.",
                    "See its summary().",
                ),
                ConvergenceWarning,
            )
