"""The check of the classes, in words."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from ..._display.labels import Labels
from ..._display.tables import Report, Table, counted
from ..._fit.record import Record
from ..._input.messages import Message, advice
from .class_check import CLEAR_MARGIN, Check, class_check
from .wording import FRAILTIES

MODELS = ["classes", "classes, revised", "plain", "rival"]
UNCHECKED = Message(
    "The classes have not been checked: this fit was saved without its rows or a "
    "check.",
    "Fit it again for a verdict.",
)
_INPUT_DOUBTS = {
    "several rows": "subjects seem to have several rows each",
    "one variable": "some indicators determine each other",
}
_DOUBTS = _INPUT_DOUBTS | {
    "doubtful fit": "the fit itself is doubtful",
    "short follow-up": "follow-up may be too short to show a plateau",
    "plain wins": "only once revised",
    "uneven frailty": "a frailty whose spread varies with a covariate fits as well",
    "other classes": "they become other classes when refitted for the check",
    "alike": "their indicators hardly differ",
}


def verdict_of(record: Record) -> str | None:
    """The verdict. None for one class, or if the rows went before the check."""
    check = class_check(record)
    return None if check is None else check.verdict


def _count(number: int, noun: str) -> str:
    return counted(number, noun, f"{noun}s")


def _listed(terms: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(terms[:-1]), terms[-1]]))


def _plain_model(check: Check) -> str:
    return "cure model" if check.cure and not check.of_cure else "Cox model"


def _rival(check: Check) -> str:
    if check.traits:
        return f"a continuum of {_count(check.traits, 'latent trait')}"
    if not check.terms:
        return f"the plain {_plain_model(check)}"
    added = []
    if count := len(check.terms) - bool(check.frailty):
        added.append(_count(count, "more term"))
    if check.frailty:
        added.append(FRAILTIES[check.frailty])
    return f"a {_plain_model(check)} with {_listed(added)}"


def _changes(check: Check) -> str:
    changes = []
    if check.dropped:
        changes.append(f"{_count(check.dropped, 'coefficient')} dropped")
    if check.taken:
        changes.append(f"{_count(len(check.taken), 'term')} added")
    return " and ".join(changes)


def headline(check: Check, revised_already: bool = False) -> str:
    """The verdict in two short sentences."""
    subject = "Cure class" if check.of_cure else "Classes"
    if "failed" in check.doubts:
        return f"{subject} unclear. No simpler model could be fitted for comparison."
    rival = _rival(check)
    lower = f"BIC lower by {abs(check.margin):.1f}"
    if check.verdict == "not supported":
        rival = rival[0].upper() + rival[1:]
        return f"{subject} not supported. {rival} fits better ({lower})."
    winner = "This fit"
    if check.is_revised and not revised_already:
        winner = f"The revised fit, with {_changes(check)},"
    if check.traits_within:
        winner = f"This fit, with {_count(check.traits_within, 'trait')} added,"
    if check.in_a_row:
        winner = "This fit, with its classes in a row,"
    if check.verdict == "supported":
        return f"{subject} supported. {winner} beats {rival} ({lower})."
    reasons = [_DOUBTS[doubt] for doubt in check.doubts]
    if check.margin <= CLEAR_MARGIN:
        reasons.insert(0, "only narrowly")
    return (
        f"{subject} unclear. {winner} beats {rival} ({lower}), but {_listed(reasons)}."
    )


def _next_step(check: Check, revised_already: bool, check_call: str) -> str:
    supported = check.verdict == "supported"
    if "failed" in check.doubts:
        return "Next: fit one class, and report that."
    if _INPUT_DOUBTS.keys() & check.doubts:
        return "Next: correct the data as the warning below says, and fit again."
    if check.continuum and not supported:
        return f"Next: report {check_call}.cox, a Cox model on the indicators."
    if check.traits_within:
        return (
            "Next: see indicator_test() for the dependence within classes, and report "
            "it with this fit."
        )
    if supported and (revised_already or not check.is_revised):
        return "Next: report this fit. check_classes() has the evidence."
    if not check.refittable:
        return "Next: see check_classes()."
    which = "the revised fit" if supported else f"that {_plain_model(check)}"
    return f"Next: report {check_call}.best, which is {which}."


def verdict_notes(record: Record, check_call: str = "check_classes()") -> list[Message]:
    """What a fit's summary opens with: the verdict, and what to do next."""
    if record.n_classes == 1:
        return []
    if (check := class_check(record)) is None:
        return [UNCHECKED]
    revised = record.procedure.chosen == "revised"
    return [
        Message(headline(check, revised)),
        advice(_next_step(check, revised, check_call)),
    ]


def _caveats(check: Check) -> list[str]:
    notes = []
    if check.dependent:
        notes.append(
            "With sampling weights or clusters the check divides log-likelihoods by a "
            f"design effect, here {check.design_effect:.2f}. Trust only a wide margin."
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
    if record.procedure.chosen:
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


def ordinary_bic(check: Check) -> list[float]:
    """BIC as each model's own summary has it, with no design effect."""
    excess = 2 * (1 / check.design_effect - 1)
    return [bic + excess * llf for bic, llf in zip(check.bic, check.llf)]


def check_table(check: Check) -> Table:
    names = ["The classes, as fitted", "The classes, revised"]
    plain = (
        "No classes or traits" if check.continuum else f"Plain {_plain_model(check)}"
    )
    names += [plain, "The rival"]
    headers = ["model", "log-likelihood", "parameters", "BIC"]
    rows = [
        [name, f"{llf:.2f}", f"{k:g}", f"{bic:.1f}"]
        for name, llf, k, bic in zip(names, check.llf, check.k, ordinary_bic(check))
    ]
    if check.dependent:
        headers.append("adjusted BIC")
        rows = [[*row, f"{bic:.1f}"] for row, bic in zip(rows, check.bic)]
    return Table(rows, headers, f"Check of the classes: {check.verdict}")


def _continuum_notes(check: Check) -> list[str]:
    notes = [
        "These models describe the indicators as well as survival, so their BICs "
        "cannot be compared with a Cox model's. Their traits serve only this test."
    ]
    if check.traits:
        shape = "One trait is free to be skewed or flat." if check.shaped else ""
        notes.append(
            f"The rival is {_rival(check)}, on which the indicators and the hazard "
            f"depend. {shape}".strip()
        )
    if check.traits_within:
        notes.append(
            f"The revised classes have {_count(check.traits_within, 'trait')} within "
            "them. The fit itself has none, so it may overstate how well its classes "
            "are separated."
        )
    if check.in_a_row:
        notes.append(
            "The revised classes lie in a row: their indicators differ along one line, "
            "as grades of severity do."
        )
    if check.departures:
        notes.append(
            f"All are fitted {_listed(check.departures)}. So these figures are not the "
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
        notes.append(f"The rival adds {_listed(check.terms)}.")
    if check.is_revised:
        added = f": {_listed(check.taken)}" if check.taken else ""
        notes.append(f"The revised classes have {_changes(check)}{added}.")
    if check.bic[1] < check.bic[0] - 0.05:
        lead = check.bic[3] - check.bic[0]
        notes.append(
            "The verdict compares the rival with the revised classes. As fitted, their "
            f"BIC is {abs(lead):.1f} {'below' if lead > 0 else 'above'} the rival's."
        )
    gain = check.bic[2] - check.bic[3]
    if check.terms and not check.continuum and gain < CLEAR_MARGIN:
        notes.append(
            f"The rival's added terms lower BIC by only {gain:.1f}, so the plain "
            f"{_plain_model(check)} is about as good, and simpler."
        )
    if "plain wins" in check.doubts:
        notes.append(
            f"As fitted, the classes lose even to the plain {_plain_model(check)}."
        )
    if check.charged:
        notes.append(
            f"The rival counts {_count(check.charged, 'more parameter')} than it has, "
            "for choosing where a step lies or which strata differ."
        )
    if check.of_cure:
        notes.append(
            "To make models with and without cure comparable, this table groups the "
            "times into intervals. So its figures differ from each model's own."
        )
    if check.verdict == "supported":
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
    if code and check.continuum:
        notes.append(
            "The attribute cox is this Cox model on the indicators. It loses the "
            "subjects in whom one is missing, unless you impute them and use pool():"
        )
    elif code:
        notes.append("These calls fit the check's attributes of the same names:")
    elif check.formula:
        notes.append(f"The rival's formula: {check.formula}")
    return Report([check_table(check)], notes, [headline(check)], code)
