"""The check of the classes, in words and in a table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from ..._display.labels import Labels
from ..._display.tables import Report, Table
from ..._fit.record import Record
from ..._input.messages import Message, advice
from ..diagnostics.assumptions import membership_remedy
from ..diagnostics.cautions import coarse_times
from .class_check import Check, class_check
from .headline import (
    INPUT_DOUBTS,
    changes,
    classes_in_words,
    count_of,
    headline,
    listed,
    misses_much,
    next_step,
    plain_model,
    rival_in_words,
)

MODELS = ["classes", "classes, revised", "plain", "rival", "fewer classes"]
UNCHECKED = Message(
    "The classes have not been checked: this fit was saved without its rows or a "
    "check.",
    "Fit it again for a verdict.",
)
_TIED = (
    "Do not rely on this verdict. The times are coarse, which biases the classes' fit, "
    "and treating them as grouped may reverse it."
)


def verdict_of(record: Record) -> str | None:
    """The verdict. None for one class, or if the rows went before the check."""
    check = class_check(record)
    return None if check is None else check.verdict


def _further_search(check: Check) -> str:
    """The wider search, where a fit's own check may have missed its classes' best."""
    own = check.n_classes == 2 and not (check.most_classes or check.constrained)
    if own and check.terms and not (check.supported or check.cure or check.continuum):
        return (
            "select_classes([1, 2]).check_classes() searches harder, for classes that "
            "show only beside the rival's terms."
        )
    return ""


def verdict_notes(record: Record, of_comparison: bool = False) -> list[Message]:
    """What a fit's summary opens with: the verdict, and what to do next."""
    if record.n_classes == 1:
        return []
    if (check := class_check(record)) is None:
        return [UNCHECKED]
    revised = record.procedure.chosen == "revised"
    can_refit = record.spec.has_rows or "to_report" in record.findings
    step = next_step(check, revised, can_refit, of_comparison)
    found = Message(headline(check, revised), _further_search(check))
    if INPUT_DOUBTS.keys() & check.doubts:
        return [found, advice(step)]
    if coarse_times(record):
        return [found, Message(_TIED), advice('Next: fit again with ties="grouped".')]
    if remedy := membership_remedy(record):
        step = f"Next: {remedy}."
    return [found, advice(step)]


def _caveats(check: Check) -> list[str]:
    notes = []
    if check.dependent:
        notes.append(
            "With sampling weights or clusters the check divides log-likelihoods by a "
            f"design effect, here {check.design_effect:.2f}. Trust only a wide margin."
        )
    if check.n_classes > 2 and not (check.against_fewer or "failed" in check.doubts):
        notes.append(
            "An earlier release made this check, and tried no fewer classes. Fit again "
            "before you rely on their number."
        )
    if check.rows < check.all_rows:
        notes.append(
            f"The check used an even sample of {check.rows:,} of the "
            f"{check.all_rows:,} rows."
        )
    return notes


def verdict_caveats(record: Record) -> list[str]:
    """The verdict's caveats, for the notes of a fit's summary."""
    notes = []
    check = class_check(record)
    if record.procedure.chosen and not record.design.indicators:
        notes.append(
            "This model's terms were chosen from these data by the check of the "
            "classes, so its p-values are too small and its intervals too short."
        )
    if record.procedure.refitted_from:
        notes.append(
            f"The check ran on {record.procedure.refitted_from}. This model was "
            "refitted to the full data, so its log-likelihood is not the check's."
        )
    if check is None:
        return notes
    if not check.of_cure and check.verdict != "supported":
        notes.append(
            "A small p-value for a difference between classes is no evidence of "
            "classes."
        )
    return notes + _caveats(check)


def _labelled(check: Check, labels: Labels) -> Check:
    """The check's terms in the reader's labels, if its file kept their phrases."""
    terms = {
        key: [labels.in_phrase(phrase, check.strata_names) for phrase in phrases]
        for key, phrases in check.phrases.items()
    }
    return replace(check, **terms)  # type: ignore[arg-type]


def missed_terms(check: Check, labels: Labels) -> str:
    """What the rival adds to the user's own terms."""
    terms, gain = "; ".join(_labelled(check, labels).terms), check.rival_gain
    return f"The {plain_model(check)}'s BIC is {gain:.1f} lower with: {terms}."


def ordinary_bic(check: Check) -> list[float]:
    """BIC as each model's own summary has it, with no design effect."""
    excess = 2 * (1 / check.design_effect - 1)
    return [bic + excess * llf for bic, llf in zip(check.bic, check.llf)]


def check_table(check: Check) -> Table:
    names = ["The classes, as fitted", "The classes, revised"]
    plain = "No classes or traits" if check.continuum else f"Plain {plain_model(check)}"
    names += [plain, "The rival", "Fewer classes"]
    headers = ["model", "log-likelihood", "parameters", "BIC"]
    rows = [
        [name, f"{llf:.2f}", f"{k:g}", f"{bic:.1f}"]
        for name, llf, k, bic in zip(names, check.llf, check.k, ordinary_bic(check))
    ]
    if check.dependent:
        headers.append("adjusted BIC")
        rows = [[*row, f"{bic:.1f}"] for row, bic in zip(rows, check.bic)]
    if rows[0][1:] == rows[1][1:]:  # Nothing was revised.
        del rows[1]
    return Table(rows, headers, f"Check of the classes: {check.verdict}")


def _continuum_notes(check: Check) -> list[str]:
    notes = [
        "These models describe the indicators as well as survival, so their BICs "
        "cannot be compared with a Cox model's."
    ]
    if check.traits:
        shape = "One trait is free to be skewed or flat." if check.shaped else ""
        notes.append(
            f"The rival is {rival_in_words(check)}, on which the indicators and the "
            f"hazard depend. {shape}".strip()
        )
    if check.traits_within:
        traits = count_of(check.traits_within, "trait")
        notes.append(f"The revised classes have {traits} within them.")
    if check.in_a_row:
        notes.append(
            "The revised classes lie in a row: their indicators differ along one line, "
            "as grades of severity do."
        )
    if check.departures:
        notes.append(
            f"All are fitted {listed(check.departures)}. So these figures are not the "
            "fit's own."
        )
    if check.cure:
        notes.append("All have a cured fraction, so this is no test of cure.")
    return notes


def check_notes(check: Check, labels: Labels) -> list[str]:
    """What the table's models are, and how to read it."""
    if "failed" in check.doubts:
        return []
    check = _labelled(check, labels)
    notes = []
    if check.continuum:
        notes += _continuum_notes(check)
    elif check.terms:
        notes.append(f"The rival adds {listed(check.terms)}.")
    if changes(check):
        added = f": {listed(check.taken)}" if check.taken else ""
        notes.append(f"The revised classes have {changes(check)}{added}.")
    if check.fewer:
        fewer = classes_in_words(*check.fewer)
        fewer += ", a degenerate fit" if check.fewer_doubtful else ""
        notes.append(f"The best of fewer classes is {fewer}.")
    if check.bic[1] < check.bic[0] - 0.05:
        lead = check.bic[3] - check.bic[0]
        notes.append(
            "The verdict is on the revised classes. As fitted, their "
            f"BIC is {abs(lead):.1f} {'below' if lead > 0 else 'above'} the rival's."
        )
    if check.terms and not (check.continuum or misses_much(check)):
        notes.append(
            f"The rival's added terms lower BIC by only {check.rival_gain:.1f}, so the "
            f"plain {plain_model(check)} is about as good, and simpler."
        )
    if "plain wins" in check.doubts:
        notes.append(
            f"As fitted, the classes lose even to the plain {plain_model(check)}."
        )
    if check.charged:
        notes.append(
            f"The rival counts {count_of(check.charged, 'more parameter')} than it "
            "has, for choosing where a step lies or which strata differ."
        )
    if check.of_cure:
        notes.append(
            "To make models with and without cure comparable, this table groups the "
            "times into intervals. So its figures differ from each model's own."
        )
    if check.supported:
        notes.append("This is evidence, not proof: other accounts remain possible.")
    else:
        absent = "there are no subtypes"
        if check.of_cure:
            absent = "nobody is cured: a Cox model's survival can level off too"
        notes.append(f"This does not show that {absent}.")
    return notes + _caveats(check)


def check_summary(check: Check, labels: Labels, calls: Mapping[str, str]) -> Report:
    code = [f"{name} = {call}" for name, call in calls.items()]
    notes = check_notes(check, labels) + labels.censoring_note()
    if check.continuum:
        notes.append(
            "The attribute cox is a Cox model on the indicators. It loses the subjects "
            "in whom one is missing, unless you impute them and use pool()."
        )
    if code:
        notes.append("These calls fit the check's attributes of the same names:")
    elif check.formula:
        notes.append(f"The rival's formula: {check.formula}")
    return Report([check_table(check)], notes, [headline(check)], code)
