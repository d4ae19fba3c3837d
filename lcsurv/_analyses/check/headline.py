"""The verdict and the next step, in the few sentences that open a summary."""

from __future__ import annotations

from ..._display.tables import counted
from .class_check import Check
from .judging import CLEAR_MARGIN
from .wording import FRAILTIES

INPUT_DOUBTS = {
    "several rows": "subjects seem to have several rows each",
    "one variable": "some indicators determine each other, or nearly",
}
_DOUBTS = INPUT_DOUBTS | {
    "doubtful fit": "the fit itself is doubtful",
    "short follow-up": "follow-up may be too short to show a plateau",
    "plain wins": "only once revised",
    "uneven frailty": "a frailty whose spread varies with a covariate fits as well",
    "other classes": "they are other classes than this fit's",
    "alike": "their indicators hardly differ",
}
_NUMBERS = [
    "no",
    "one",
    "two",
    "three",
    "four",
    "five",
    "six",
    "seven",
    "eight",
    "nine",
]


def count_of(number: int, noun: str) -> str:
    return counted(number, noun, f"{noun}s")


def listed(terms: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(terms[:-1]), terms[-1]]))


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def classes_in_words(n_classes: int, n_traits: int = 0, n_terms: int = 0) -> str:
    number = _NUMBERS[n_classes] if n_classes < len(_NUMBERS) else str(n_classes)
    text = f"{number} classes" if n_classes > 1 else "one class"
    if n_traits:
        traits = f"{_NUMBERS[n_traits]} latent traits"
        return f"{text} with {traits if n_traits > 1 else 'a latent trait'}"
    return f"{text} with {count_of(n_terms, 'added term')}" if n_terms else text


def revised_in_words(check: Check) -> str:
    return classes_in_words(check.n_classes, check.traits_within, len(check.taken))


def plain_model(check: Check) -> str:
    return "cure model" if check.cure and not check.of_cure else "Cox model"


def rival_in_words(check: Check) -> str:
    if check.traits:
        traits = count_of(check.traits, "latent trait")
        return (
            f"a cure model with {traits}" if check.cure else f"a continuum of {traits}"
        )
    if check.continuum:
        return "a model of unrelated indicators"
    if not check.terms:
        return f"the plain {plain_model(check)}"
    added = []
    if count := len(check.terms) - bool(check.frailty):
        added.append(count_of(count, "added term"))
    if check.frailty:
        added.append(FRAILTIES[check.frailty])
    return f"a {plain_model(check)} with {listed(added)}"


def changes(check: Check) -> str:
    found = []
    if check.dropped:
        found.append(f"{count_of(check.dropped, 'coefficient')} dropped")
    if check.taken:
        found.append(f"{count_of(len(check.taken), 'term')} added")
    return " and ".join(found)


def _fewer_are_closest(check: Check) -> bool:
    return bool(check.fewer) and check.bic[4] < check.bic[3]


def _opening(check: Check, revised_already: bool) -> tuple[str, str]:
    """What the verdict is on, and what beats the others if the classes are ahead."""
    subject = "Cure class" if check.of_cure else "Classes"
    if check.fewer or check.most_classes:
        subject = f"{_capital(classes_in_words(check.n_classes))} are"
    if check.most_classes or (check.refitted and not revised_already):
        best = _capital(revised_in_words(check))
        return subject, "They beat" if subject == f"{best} are" else f"{best} beat"
    if check.is_revised and not revised_already:
        return subject, f"The revised fit, with {changes(check)}, beats"
    if check.in_a_row:
        return subject, "This fit, with its classes in a row, beats"
    if check.traits_within and not check.against_fewer:
        added = count_of(check.traits_within, "trait")
        return subject, f"This fit, with {added} added, beats"
    return subject, "This fit beats"


def _verdict(check: Check, revised_already: bool) -> str:
    subject, beats = _opening(check, revised_already)
    if "failed" in check.doubts:
        return f"{subject} unclear. No simpler model could be fitted for comparison."
    other, fit = rival_in_words(check), "fits"
    if _fewer_are_closest(check):
        other, fit = classes_in_words(*check.fewer), "fit"
    lower = f"BIC lower by {abs(check.margin):.1f}"
    if check.verdict == "not supported":
        return f"{subject} not supported. {_capital(other)} {fit} better ({lower})."
    if check.verdict == "supported":
        return f"{subject} supported. {beats} {other} ({lower})."
    pair = {"alike": "the indicators of two of them hardly differ"}
    words = _DOUBTS | pair if check.n_classes > 2 else _DOUBTS
    reasons = [words[x] for x in sorted(check.doubts, key=lambda x: x != "plain wins")]
    if check.margin <= CLEAR_MARGIN:
        reasons.insert(0, "only narrowly")
    but = ", and ".join(reasons)
    return f"{subject} unclear. {beats} {other} ({lower}), but {but}."


def _what_won(check: Check) -> str | None:
    """What is supported, if the verdict has not said so."""
    if check.verdict == "supported":
        return None
    if (winner := check.supported) is None:
        sentences = []
        if _fewer_are_closest(check) and check.fewer_doubtful:
            sentences.append("That fit is degenerate, so it is no evidence of classes.")
        if check.most_classes > 2:
            sentences.append("No other number that was tried is supported either.")
        elif _fewer_are_closest(check):
            sentences.append("No smaller number of classes is supported either.")
        if check.rival_doubtful:
            sentences.append(
                "The best continuum is itself a degenerate fit: its likelihood counts, "
                "but its estimates cannot be reported."
            )
        return " ".join(sentences)
    best = revised_in_words(winner)
    if winner.n_classes == check.n_classes:
        return f"A different model with as many classes is supported: {best}."
    return f"The data support {best}."


def _edges(check: Check) -> list[str]:
    """Whether the best model is at the edge of what was tried."""
    winner, found = check.supported, []
    if check.against_fewer and winner is check and not check.of_cure:
        if not check.most_classes:
            found.append("This check tried no more classes.")
        elif check.most_classes == check.n_classes:
            found.append(
                "No more classes were tried, so their number is not determined."
            )
    traits = winner.traits_within if winner else check.traits
    if traits and check.most_traits and traits == check.most_traits[bool(winner)]:
        found.append("No more traits could be tried, so there may be more of them.")
    return found


def headline(check: Check, revised_already: bool = False) -> str:
    """The verdict, what won, and how far the search went."""
    sentences = [_verdict(check, revised_already), _what_won(check), *_edges(check)]
    if "alike" in check.doubts:
        sentences.append(
            "Such classes often stand for an effect that is curved, or that fades."
        )
    if check.constrained and check.verdict != "supported":
        freedom = "traits" if check.continuum else "terms"
        sentences.append(
            "This constrained fit was judged as it stands, though the others could "
            f"add {freedom}."
        )
    if check.picked not in (0, check.n_classes if check.supported else 1):
        picked = classes_in_words(check.picked)
        sentences.append(f"BIC alone would have picked {picked}.")
    return " ".join(filter(None, sentences))


def misses_much(check: Check) -> bool:
    """Whether the stepwise rival is clearly better than the user's own terms."""
    stepwise = check.terms and not check.continuum
    return bool(stepwise) and check.rival_gain >= CLEAR_MARGIN


def best_side(check: Check) -> str:
    """Which of the check's models is the best."""
    if check.verdict == "supported":
        return "revised"
    return "best" if check.winner else "rival"


def model_to_report(check: Check, revised_already: bool = False) -> str | None:
    """The check's attribute that holds the model to report. None for the fit itself.

    A stepwise Cox model is a good test, but a poor thing to publish.
    """
    if check.verdict == "supported":
        return "best" if check.is_revised and not revised_already else None
    if check.is_rival and not check.winner:
        return None
    has_traits = check.traits and check.against_fewer and not check.rival_doubtful
    if check.winner or has_traits:
        return "best"
    return None if check.of_cure and "short follow-up" not in check.doubts else "cox"


def _in_words(check: Check, name: str) -> str:
    winner = check.supported
    if name == "cox" and check.continuum:
        return "a Cox model on the indicators"
    if name == "cox":
        return f"the {plain_model(check)} with your own terms"
    if winner is None:
        return f"which is {rival_in_words(check)}"
    if winner is check and not check.refitted:
        return "the revised fit"
    return f"the fit of {revised_in_words(winner)}"


def next_step(
    check: Check, revised_already: bool, can_refit: bool, of_comparison: bool
) -> str:
    if "failed" in check.doubts:
        return "Next: fit one class, and report that."
    if INPUT_DOUBTS.keys() & check.doubts:
        return "Next: correct the data as the fit's warning says, and fit again."
    name = model_to_report(check, revised_already)
    if name is None and check.traits_within and not check.against_fewer:
        return "Next: fit again from the data, to get these classes with their traits."
    if name is None and check.is_rival:
        return f"Next: report this fit, which is {rival_in_words(check)}."
    if name is None and check.verdict != "supported":
        return (
            "Next: report this cure model's risks before the last event, and do not "
            "read much into the split between who is cured and how soon the others "
            "fail."
        )
    if name is None and of_comparison:
        return (
            f"Next: report check_classes().best, the fit of {revised_in_words(check)}."
        )
    if name is None:
        return "Next: report this fit. check_classes() has the evidence."
    if not (can_refit and check.refittable):
        return f"Next: fit again from the data, to get {_in_words(check, name)}."
    step = f"Next: report check_classes().{name}, {_in_words(check, name)}."
    if name == "cox" and misses_much(check):
        whose = "comparison" if of_comparison else "fit"
        step += f" This {whose}'s report() writes that up, with what it misses."
    return step
