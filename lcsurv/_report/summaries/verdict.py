"""The check of the classes, in words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..._analysis.check.class_check import CLEAR_MARGIN, class_check
from ..._record import Record
from ..labels import Labels
from ..tables import Report, Table

Check = Mapping[str, Any]

MODELS = ["classes", "classes, revised", "plain", "rival"]
UNCHECKED = (
    "The classes have not been checked against a model without them: this fit was "
    "saved without its rows, and without a check. Fit it again for a verdict."
)
_DOUBTS = {
    "doubtful fit": "the fit itself is doubtful",
    "short follow-up": "follow-up may be too short to show a plateau",
    "plain wins": "they lead only once revised",
}
_MOST_TERMS = 3


def verdict_of(record: Record) -> str | None:
    """None for one class, and for a fit that lost its rows before it was checked."""
    found = class_check(record)
    return None if found is None else str(found["verdict"])


def _labelled(found: Check, labels: Labels) -> Check:
    """A check that was saved without its phrases keeps the parameters' names."""
    strata, out = found.get("strata_names", {}), dict(found)
    for key, phrases in found.get("phrases", {}).items():
        out[key] = [labels.in_phrase(phrase, strata) for phrase in phrases]
    return out


def verdict_notes(record: Record, labels: Labels | None = None) -> list[str]:
    """For a fit's summary. The first states the verdict."""
    if record.n_classes == 1:
        return []
    if (found := class_check(record)) is None:
        return [UNCHECKED]
    return _sentences(_labelled(found, labels or Labels(record)), _MOST_TERMS)


def _of_cure(found: Check) -> bool:
    """Whether the question is of the cure class, and not of classes with a hazard."""
    return bool(found["cure"] and found["n_classes"] == 2)


def _plain_model(found: Check) -> str:
    if found["cure"] and not _of_cure(found):
        return "cure model with one uncured class"
    return "Cox model"


def _listed(terms: list[str], most: int) -> str:
    if len(terms) > most + 1:
        terms = [*terms[:most], f"{len(terms) - most} more terms"]
    return " and ".join(filter(None, [", ".join(terms[:-1]), terms[-1]]))


def _rival(found: Check, most: int) -> str:
    if not found["terms"]:
        return f"the plain {_plain_model(found)}"
    return f"a {_plain_model(found)} that adds {_listed(found['terms'], most)}"


def _revised(found: Check) -> str:
    """Empty if the margin is from the fit as it stands."""
    changes = [f"dropping {_count(found['dropped'], 'coefficient')}"] * bool(
        found["dropped"]
    )
    changes += [f"adding {_count(len(found['taken']), 'term')}"] * bool(found["taken"])
    return " and ".join(changes)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _headline(found: Check, most: int) -> str:
    verdict, margin, rival = found["verdict"], found["margin"], _rival(found, most)
    subject = "The cure class is" if _of_cure(found) else "The classes are"
    if "failed" in found["doubts"]:
        return (
            f"Whether {subject.lower()} real is unclear: no simpler model could be "
            "fitted to these data for comparison."
        )
    model = "the cure model" if _of_cure(found) else "the classes"
    changes = _revised(found)
    if verdict == "not supported":
        against = f"against {model} as revised by {changes}, " * bool(changes)
        absent = "nobody is cured" if _of_cure(found) else "there are no subtypes"
        return (
            f"{subject} not supported: {against}BIC is better by {-margin:.1f} for "
            f"{rival}. "
            f"So a simpler account fits better, which does not show that {absent}."
        )
    lead = (
        f"BIC is better by {margin:.1f} than for the best simpler model found, {rival}"
    )
    if changes:
        lead = f"with {model} revised by {changes}, {lead}"
    if verdict == "supported":
        return (
            f"{subject} supported: {lead}. That is evidence, not proof: other "
            "accounts remain possible."
        )
    reasons = [_DOUBTS[doubt] for doubt in found["doubts"]]
    if margin <= CLEAR_MARGIN:
        reasons.insert(0, f"a lead of {CLEAR_MARGIN:g} or less is weak evidence")
    but = ", and ".join(reasons)
    return f"Whether {subject.lower()} real is unclear: {lead}, but {but}."


def _sentences(found: Check, most: int) -> list[str]:
    out = [_headline(found, most)]
    if "plain wins" in found["doubts"] and (found["terms"] or found["margin"] > 0):
        without = ", in which nobody is cured," * _of_cure(found)
        out.append(
            f"As it stands, this fit has a worse BIC than the {_plain_model(found)}"
            f"{without} with no terms added."
        )
    if found["verdict"] != "not supported" and found["taken"]:
        out.append(
            "In that comparison the classes also had terms that this fit lacks: "
            f"{_listed(found['taken'], most)}. Add those that a formula can express"
            f"{'' if _of_cure(found) else ' to common='}."
        )
    if not _of_cure(found):
        out.append(
            "P-values for differences between classes take the classes as given. They "
            "are often tiny when there is one class, so are no evidence of classes."
        )
    if found["dependent"]:
        out.append(
            "With sampling weights or clusters BIC is only a guide. The check divides "
            f"log-likelihoods by a design effect of {found['design_effect']:.2f}; "
            "trust only a wide margin."
        )
    if found["rows"] < found["all_rows"]:
        out.append(
            f"The check used an even sample of {found['rows']:,} of the "
            f"{found['all_rows']:,} rows, and its BICs are of those."
        )
    return out


def _formula_notes(found: Check) -> list[str]:
    """The rival's formulas, and why a fit of them would not have the table's BIC."""
    if not found["formula"]:
        why = "the model was built from arrays, or a term cannot be written"
        return [f"The rival has no formula: {why}."] * bool(found["terms"])
    part = ", less what no formula can express" * found["beyond_formula"]
    out = [f"The rival's formula{part}: {found['formula']}"]
    if found["membership"]:
        out.append(f"Its membership formula: {found['membership']}")
    # Checks that were saved without these keys give the other reasons.
    charged, some = found.get("charged", 0), found.get("for_some_causes", False)
    reasons = {
        "it lacks the frailty or the changes over time": found["beyond_formula"],
        f"the table counts {_count(charged, 'more parameter')} for choosing where a "
        "step lies or which strata differ": charged,
        "it gives every cause the terms that were chosen for some": some,
        "the table is of times grouped into intervals": _of_cure(found),
        "the table is of a sample of the rows": found["rows"] < found["all_rows"],
        "the table allows for the design effect": found["design_effect"] != 1,
    }
    if missing := found.get("missing"):
        out.append(
            f"The table leaves out {_count(missing, 'row')} with missing values. To "
            "fit that formula to the same rows, pass subset=results.posterior.index."
        )
    if held := [reason for reason, holds in reasons.items() if holds]:
        out.append(
            f"A fit of that formula will not have the rival's BIC: {'; '.join(held)}."
        )
    return out


def check_summary(found: Check, labels: Labels) -> Report:
    found = _labelled(found, labels)
    names = [
        "The classes, as fitted",
        "The classes, revised",
        f"Plain {_plain_model(found)}",
        "The rival",
    ]
    rows = [
        [label, f"{llf:.2f}", f"{k:g}", f"{bic:.1f}"]
        for label, llf, k, bic in zip(names, found["llf"], found["k"], found["bic"])
    ]
    headers = ["model", "log-likelihood", "parameters", "BIC"]
    table = Table(rows, headers, f"Check of the classes: {found['verdict']}")
    text = _sentences(found, len(found["terms"] + found["taken"]))
    if "failed" in found["doubts"]:
        return Report([table], text)
    taken = len(found["taken"])
    text.append(
        f"Revised, the classes drop {found['dropped'] or 'none'} of their coefficients "
        f"and take on {taken or 'no'} term{'s' * (taken != 1)}. The margin is the "
        "rival's BIC less theirs."
    )
    if _of_cure(found):
        text.append(
            "All are fitted to times grouped into intervals, and in the models "
            "without cure the hazard goes on after the last event. So these figures "
            "differ from the fit's own."
        )
    return Report([table], text + _formula_notes(found))
