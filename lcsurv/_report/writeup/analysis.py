"""The report of a whole analysis: how many classes, are they real, and the winner."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._analyses.adjusted.results import StandardizedResults
from ..._analyses.adjusted.settings import model_columns
from ..._analyses.check.beside_cox import WHICH_TO_TRUST, beside_cox_tables
from ..._analyses.check.class_check import Check, class_check
from ..._analyses.check.headline import (
    classes_in_words,
    count_of,
    listed,
    model_to_report,
    revised_in_words,
)
from ..._analyses.check.verdict import (
    check_notes,
    check_table,
    missed_terms,
    verdict_notes,
)
from ..._analyses.diagnostics.cautions import (
    cautions,
    not_proportional,
    one_class_notes,
)
from ..._analyses.diagnostics.degeneracy import thin_evidence
from ..._analyses.diagnostics.proportionality import CLASSES, cox_pvalues, ph_test
from ..._analyses.effects.class_summary import cured_fraction, frailty_finding
from ..._analyses.effects.class_table import class_table
from ..._analyses.effects.model_notes import formulas, title_of
from ..._analyses.effects.profile_figure import LoadingPlot, ProfilePlot
from ..._analyses.selection.criteria import (
    Compared,
    best_row,
    by_size,
    criteria_frame,
    is_sound,
)
from ..._analyses.selection.figure import plot_criteria
from ..._analyses.selection.side_by_side import LEGEND, side_by_side
from ..._analyses.selection.summary import comparison_table, flag_notes
from ..._analyses.validation.results import Validation
from ..._core.prediction.queries import posteriors
from ..._core.search.maxima import matching
from ..._display.labels import Labels
from ..._display.tables import Table, pvalue
from ..._fit.record import Record
from ..._input.formula.constraints import written
from ..._input.messages import Message
from ..overview import overview
from ..summary import contents
from . import figures
from .document import Page
from .methods import cohort_sentence, methods
from .validation import add_validation, validation_methods


class LabelledFit(NamedTuple):
    record: Record
    labels: Labels


class Analysis(NamedTuple):
    """What a report covers. `winner` is the model to report, if that is not the fit.

    `rival` shows what a model of the user's own terms misses. `calls` has the code that
    refits the check's models, and `standardized` the user's adjusted estimates.
    `beside` has the fits of a comparison, by their labels.
    """

    fit: LabelledFit
    winner: LabelledFit | None
    rival: LabelledFit | None
    compared: Compared | None
    calls: dict[str, str]
    standardized: list[StandardizedResults]
    validation: Validation | None
    beside: Mapping[Any, Record]


def _matched(record: Record, winner: Record) -> list[int]:
    """The winner's class for each of the fit's: by their members, or else by risk."""
    if not (record.spec.has_rows and winner.spec.has_rows):
        own, theirs = (x.fit.layout.by_risk(x.fit.theta) for x in (record, winner))
        return list(theirs[own.argsort()].tolist())
    wanted, found = (
        posteriors(x.fit, x.cohort.sample.covariates, x.cohort.sample.outcome).T
        for x in (record, winner)
    )
    return list(matching(wanted, found, winner.cohort.sample.weight).tolist())


def _named_as(
    fit: LabelledFit, winner: Record, labels: Any, named: bool
) -> LabelledFit:
    """Labels for the revised classes: each takes the name of its match."""
    names = None
    if winner.fit.layout.n_uncured > 1:
        order = _matched(fit.record, winner)
        if named or order != sorted(order):
            names = {j + 1: fit.labels.of_class(k) for k, j in enumerate(order)}
    elif named:  # The cured, and the rest.
        names = {k + 1: fit.labels.of_class(k) for k in range(winner.n_classes)}
    return LabelledFit(winner, Labels(winner, labels, names))


def with_labels(
    record: Record, winner: Record | None, labels: Any, class_labels: Any
) -> tuple[LabelledFit, LabelledFit | None]:
    """The fit and the winner, with `class_labels` on the one that they suit."""
    if winner is None or winner.n_classes == record.n_classes:
        fit = LabelledFit(record, Labels(record, labels, class_labels))
        named = class_labels is not None
        return fit, _named_as(fit, winner, labels, named) if winner else None
    own, theirs = class_labels, None
    if isinstance(own, Sized) and len(own) == winner.n_classes:
        own, theirs = None, class_labels
    fit = LabelledFit(record, Labels(record, labels, own))
    return fit, LabelledFit(winner, Labels(winner, labels, theirs))


def missed_columns(record: Record, rival: LabelledFit) -> list[str]:
    """The columns in the terms that the rival adds to the fit's."""
    known = record.design.names("hazard") + record.design.names("common")
    return figures.curved_columns(*rival, known)


def _comparison(page: Page, compared: Compared, record: Record) -> None:
    frame = criteria_frame(compared)
    table = comparison_table(frame)
    sound = is_sound(frame)
    by_count = by_size(frame)
    best = frame.iloc[best_row(frame, sound, "bic") or 0]
    page.heading("Number of classes" if by_count else "Models compared")
    text = f"BIC prefers model {best.name}."
    if by_count:
        size = classes_in_words(best["n_classes"], best.get("traits", 0))
        text = f"BIC prefers {size}."
    if class_check(record):
        text += " That alone does not settle it: see the next section."
    elif by_count:
        own = classes_in_words(record.n_classes, record.fit.layout.study.traits.count)
        text += f" This report is of the fit with {own}."
    page.text([text])
    page.tables([table])
    legend = "Here llf is the log-likelihood, and k the number of parameters."
    page.text([legend, *table.footnotes, *flag_notes(frame)], "note")
    if len(frame) > 2:
        page.figure(
            partial(plot_criteria, frame, sound),
            (6.4, 4.0),
            "Each criterion, less its best value.",
        )


def _side_by_side(
    page: Page, analysis: Analysis, check: Check | None, alpha: float
) -> None:
    """Add the effects of the compared fits with one class, or the verdict's number."""
    own, labels = analysis.fit
    count = (check.supported or check).n_classes if check else own.n_classes
    fits = {
        label: (x, labels if x.fit is own.fit else Labels(x, labels.texts))
        for label, x in analysis.beside.items()
        if x.n_classes in (1, count)
    }
    if len(fits) > 1 and not (effects := side_by_side(fits, alpha)).empty:
        page.heading("The compared fits, side by side", 3 if analysis.winner else 2)
        if check and not check.supported:
            page.text(["These classes are not supported."], "caution")
        page.tables(effects._tables())
        page.text([LEGEND], "note")


def _proportionality(page: Page, record: Record, labels: Labels) -> None:
    pvalues: dict[str, float] = {}
    if found := cox_pvalues(record):
        pvalues = found["terms"] | {"These together": found["overall"]}
    elif record.n_classes > 1 and record.fit.status == "regular":
        with suppress(ValueError):  # There are no rows, or nothing to test.
            tests = ph_test(record, "km", None)["pvalue"]
            pvalues = tests.rename(
                {"global": "These together", CLASSES: "The classes"}
            ).to_dict()
    if np.isfinite(list(pvalues.values())).any():
        blocks = record.design.blocks["hazard"] + record.design.blocks["common"]
        tails = {block.term: ", by period" for block in blocks if block.patterns}
        rows = [
            [labels.whole_term(term) + tails.get(term, ""), pvalue(p)]
            for term, p in pvalues.items()
        ]
        within = " within classes" if record.n_classes > 1 else ""
        page.tables([Table(rows, ["", "p"], f"Test of proportional hazards{within}")])
        note = (
            "Score tests of a trend. A small p-value means that an effect changes with "
            "time. A large one does not rule out a change that comes and goes."
        )
        page.text([note], "note")


def _model(
    page: Page, model: LabelledFit, alpha: float, method: str, final: bool
) -> None:
    """Add one model's sections, with diagnostics only if it is the `final` one."""
    record, labels = model
    said = contents(record, labels, alpha, method)
    doubts = [text for text in said.cautions if text not in record.facts.input_notes]
    page.text([*doubts, *said.advice], "caution")
    page.tables([overview(record, "Overview", labels)])
    page.text(said.model_notes, "note")
    page.text(said.class_findings)
    if said.classes:
        page.heading("Classes", 3)
        page.tables(said.classes)
        page.text(said.class_legend, "note")
    if said.indicators:
        page.heading("Who the classes are", 3)
        page.tables(said.indicators)
        plot = ProfilePlot(record, labels, alpha)
        page.figure(plot.draw, plot.size, "The classes' indicators.")
    if said.traits:
        page.heading("What the traits measure", 3)
        page.tables(said.traits)
        loadings = LoadingPlot(record, labels, alpha)
        page.figure(loadings.draw, loadings.size, "The indicators' loadings.")
    page.text([*said.trait_notes, *said.indicator_notes], "note")
    if effects := [table for tables in said.effects.values() for table in tables]:
        page.heading("Effects", 3)
        page.tables(effects)
        page.text(said.effect_legend, "note")
        if beside := beside_cox_tables(record, labels, alpha):
            page.tables(beside)
            page.text([*beside[0].footnotes, WHICH_TO_TRUST], "note")
        figures.forests(page, record, labels, alpha, said.effect_frames)
        figures.term_curves(page, *model, alpha, figures.curved_columns(*model))
    page.heading("Survival", 3)
    figures.survival_curves(page, record, labels, alpha)
    if final:
        page.heading("Diagnostics", 3)
        _proportionality(page, record, labels)
        figures.calibration(page, record, labels, alpha)


def _kind(record: Record, check: Check) -> str:
    layout = record.fit.layout
    winner, traits = check.supported, layout.study.traits.count
    if winner and (check.continuum or winner is not check or check.most_classes):
        return revised_in_words(winner)
    if layout.n_uncured > 1:
        return "the revised classes"
    name = "a cure model" if layout.study.cure else "a Cox model"
    if traits:
        return f"{name} on {count_of(traits, 'latent trait')}"
    if check.continuum:
        return f"{name} with the indicators as covariates"
    return f"{name} with further terms" if winner else f"{name} with the terms as given"


def _cured(model: LabelledFit, alpha: float) -> list[str]:
    record, labels = model
    if not labels.cure:
        return []
    frame = class_table(record, alpha)
    return cured_fraction(frame, labels, alpha, record.facts.delayed_entry)


def _conclusion(
    analysis: Analysis, check: Check | None, alpha: float
) -> list[Message | str]:
    record, final = analysis.fit.record, analysis.winner or analysis.fit
    found: list[Message | str] = [*_cured(final, alpha), *verdict_notes(record)]
    revised = record.procedure.chosen == "revised"
    if check and analysis.winner:
        text = f"The model to report is {_kind(final.record, check)}."
        dropped = check.continuum and not final.record.design.indicators
        if dropped and model_to_report(check, revised) == "best":
            text = f"With a full search that continuum is degenerate. {text}"
        if analysis.rival:
            text += " The added terms were chosen from the data, so are shown apart."
        found.append(text)
        used = model_columns(final.record.design)
        if left := [x for x in model_columns(record.design) if x not in used]:
            names = listed(list(map(final.labels.given, left)))
            found.append(f"It is not adjusted for {names}, given only for membership.")
        kept, whole = final.record.facts.n_subjects, record.facts.n_subjects
        if kept < whole:
            found.append(
                f"That model has only the {kept:,} of {whole:,} subjects in whom every "
                "indicator is known, which can bias it. Imputation would keep them all."
            )
    elif check and "failed" not in check.doubts and model_to_report(check, revised):
        found.append(
            "Only the classes as fitted are shown below: no model that the check "
            "prefers could be refitted for this report."
        )
    elif check and check.of_cure and not check.supported:
        found.append(
            "So do not read much into this model's split between who is cured and how "
            "soon the others fail. Its risks before the last event are firmer. Just "
            "after it, all of the uncured who are left are taken to fail at once."
        )
    if cautions(*final):
        found.append("The results are doubtful. The reasons head the model's section.")
    # The verdict has the one next step, if there are classes.
    return [*found, *(not_proportional if check else one_class_notes)(*final)]


def _question(check: Check) -> tuple[str, str]:
    if check.of_cure:
        return "Do the data need a cured class?", (
            "The cure model was set against the best model found without a cured "
            "class, the rival. A lower BIC is better."
        )
    fewer = ", and against fewer classes at their best" if check.fewer else ""
    return "Are the classes real?", (
        "Curved effects, and differences of degree between subjects, can pass for "
        f"classes. So {classes_in_words(check.n_classes)} were set against the best "
        f"model found without classes, the rival{fewer}. A lower BIC is better."
    )


def _misses(
    page: Page, rival: LabelledFit, columns: list[str], text: str, alpha: float
) -> None:
    """Add the rival's terms that the user's model lacks, in words and curves."""
    name = "cure" if rival.labels.cure else "Cox"
    page.heading(f"What a {name} model with the terms as given misses")
    page.text(
        [
            text,
            "The ratios below are those of that larger model, the rival. Its terms "
            "were chosen from the data, so their intervals are too short. Its "
            "coefficients are in an appendix.",
            *frailty_finding(rival.record, alpha),
        ]
    )
    if thin := thin_evidence(*rival):
        page.text([thin.finding], "caution")
    figures.term_curves(page, *rival, alpha, columns)


def _rival_appendix(page: Page, rival: LabelledFit, alpha: float) -> None:
    said = contents(*rival, alpha, "wald")
    page.heading("Appendix: the rival's coefficients")
    page.text(cautions(*rival), "caution")
    page.tables(table for tables in said.effects.values() for table in tables)
    page.text(said.effect_legend, "note")


def _first_fitted(
    page: Page, analysis: Analysis, check: Check, alpha: float, method: str
) -> None:
    page.heading("Appendix: as first fitted, and not the model to report")
    # Another number of classes than the verdict's would only confuse. A comparison's
    # classes that were rejected need no more than their table of effects.
    shown = check.supported or (None if analysis.beside else check)
    if shown and shown.n_classes == analysis.fit.record.n_classes:
        _model(page, analysis.fit, alpha, method, final=False)
    _side_by_side(page, analysis, check, alpha)


def _adjusted(
    page: Page, found: StandardizedResults, final: LabelledFit, missed: list[str]
) -> None:
    """Add adjusted estimates. The rival has further terms in the `missed` columns."""
    (record, labels), column = final, found.table.index.names[0]
    tables, notes = found._contents(labels.texts)
    page.heading(f"Adjusted estimates by {labels.given(column)}")
    if found._llf is not None and not np.isclose(found._llf, record.fit.llf, 0, 0.01):
        text = "These estimates are from another fit than the model to report."
        if record.design.indicators:
            text += f" {WHICH_TO_TRUST}"
        page.text([text], "caution")
    elif column in missed:
        text = "The model misses part of this variable's effect, as shown below."
        page.text([f"{text} So these estimates may be off."], "caution")
    page.tables(tables)
    page.text(notes, "note")
    caption = "The standardised estimates, with pointwise intervals."
    page.figure(partial(found.plot, labels=labels.texts), (6.4, 4.6), caption)


def write_up(analysis: Analysis, title: str | None, alpha: float, method: str) -> str:
    fit, winner = analysis.fit, analysis.winner
    record, labels = fit
    check = class_check(record)
    page = Page(title or title_of((winner or fit).labels))
    page.text(_conclusion(analysis, check, alpha), "verdict")
    page.text([cohort_sentence(record, labels)])
    page.text(list(record.facts.input_notes), "caution")
    if analysis.compared:
        _comparison(page, analysis.compared, record)
    if check and "failed" not in check.doubts:
        question, method_text = _question(check)
        page.heading(question)
        page.text([method_text])
        page.tables([check_table(check)])
        page.text(check_notes(check, labels))
    if check and winner:
        page.heading(f"The model to report: {_kind(winner.record, check)}")
        _model(page, winner, alpha, method, final=True)
    else:
        page.heading("The fitted model")
        _model(page, fit, alpha, method, final=True)
    missed = missed_columns(record, analysis.rival) if analysis.rival else []
    for found in analysis.standardized:
        _adjusted(page, found, winner or fit, missed)
    if analysis.validation:
        add_validation(page, analysis.validation, [winner, fit] if winner else [fit])
    if check and analysis.rival:
        _misses(page, analysis.rival, missed, missed_terms(check, labels), alpha)
    if not winner:
        _side_by_side(page, analysis, check, alpha)
    page.heading("Methods")
    counts = analysis.compared["columns"]["n_classes"] if analysis.compared else []
    page.text(methods(record, labels, alpha, method, counts, winner))
    page.text(validation_methods(analysis.validation))
    if analysis.rival:
        _rival_appendix(page, analysis.rival, alpha)
    if check and winner:
        _first_fitted(page, analysis, check, alpha, method)
    code = [f"The fit. {text}" for text in formulas(record)]
    if constraints := record.fit.layout.constraints:
        equations = written(*constraints, record.spec.parameter_names)
        code.append(f"Constraints: {'; '.join(equations)}")
    return page.html(code + [f"{name} = {x}" for name, x in analysis.calls.items()])
