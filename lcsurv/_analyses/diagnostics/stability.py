"""Say what the search met beside the reported maximum, and whether it settled."""

from __future__ import annotations

import numpy as np

from ..._core.search.maxima import Maximum
from ..._core.search.rounds import MAX_STARTS, ROUND
from ..._fit.record import Record
from ..._input.messages import Message
from ..._input.remedies import (
    common_terms,
    either,
    fewer_classes,
    fewer_traits,
    more_indicators,
    more_penalty,
)

_LOOK = "See results.maxima and at_maximum()"
_LONG_SEARCH = 1000
_SAME_HEIGHT = 1e-3


def _height(record: Record) -> str:
    """The name of the likelihood by which the search ranks solutions."""
    settings = record.procedure.settings
    whose = " of the indicators alone" if settings.steps == 2 else ""
    if settings.penalty:
        return f"penalised log-likelihood{whose}"
    return f"log-likelihood{whose}"


def steadier_model(record: Record) -> list[str | None]:
    """Advice on a simpler model that would be more stable.

    The search of a first step never sees the hazard's terms.
    """
    layout = record.fit.layout
    terms = common_terms(layout) if record.procedure.settings.steps == 1 else None
    return [fewer_classes(layout), fewer_traits(layout), terms, more_indicators(layout)]


def _could_settle(record: Record) -> bool:
    """Whether the user allowed enough starts for the search to settle."""
    return record.procedure.settings.n_starts >= ROUND / 2


def _more_starts(record: Record) -> str:
    settings = record.procedure.settings
    if settings.method == "em":
        return 'method="newton" with n_starts="auto"'
    if not settings.extend and settings.n_starts < MAX_STARTS:
        return 'n_starts="auto"'
    count = _LONG_SEARCH // (5 if record.fit.layout.study.traits else 1)
    return "more starts" if settings.n_starts >= count else f"n_starts={count}"


def _competition(record: Record, competitor: Maximum) -> Message:
    search = record.fit.search
    gap = search.maxima[search.reported].value - competitor.value
    if competitor.status == "regular":
        k = next(k for k, maximum in enumerate(search.maxima) if maximum is competitor)
        kind = "another maximum"
        look = f"Report only what this fit shares with at_maximum({k})."
    else:
        kind = "a degenerate solution"
        if competitor.status == "unconverged":
            kind = "an unconverged solution"
        look = (
            "It is no regular maximum: see results.starts "
            f"(status {competitor.status!r}, llf {competitor.llf:.2f})."
        )
    penalty = more_penalty(record.procedure.settings.penalty)
    return Message(
        f"Unstable fit: {kind}, {abs(gap):.2f} {'lower' if gap > 0 else 'higher'} in "
        f"{_height(record)}, tells a different story. It agrees on "
        f"{competitor.agreement:.0%} of subjects' classes and {competitor.overlap:.0%} "
        "of their posterior probabilities.",
        f"{look} Try {either(*steadier_model(record), penalty)}.",
    )


def _warns_unsettled(record: Record) -> bool:
    search = record.fit.search
    otherwise = record.fit.status != "regular" or search.reported or search.competitor
    return _could_settle(record) and not (search.settled or otherwise)


def unstable(record: Record) -> Message | None:
    """Evidence against the reported maximum. A search that was kept short has none."""
    search = record.fit.search
    if record.fit.status != "regular" or search.stable:
        return None
    own = search.maxima[search.reported]
    if search.reported:
        return Message(
            f"Unstable fit: this maximum lies {search.maxima[0].value - own.value:.2f} "
            f"below the best one in {_height(record)}.",
            f"{_LOOK}.",
        )
    if search.competitor is not None:
        return _competition(record, search.competitor)
    if not _warns_unsettled(record):
        return None
    look = _LOOK if len(search.maxima) > 1 else "See results.starts"
    remedy = either(_more_starts(record), *steadier_model(record))
    return Message(
        f"Unstable fit: the search did not settle. Of {len(search.starts['llf'])} "
        f"starts, {own.reached} reached this maximum, so a higher one may exist.",
        f"{look}. Try {remedy}.",
    )


def _passed_over(record: Record) -> Message | None:
    """A note on an irregular solution above a regular fit, or on the reverse."""
    search = record.fit.search
    value, status = search.starts["penalized_llf"], search.starts["status"]
    chosen = search.starts["selected"].argmax()
    top = np.nanargmax(value)
    if value[top] > value[chosen] + _SAME_HEIGHT and not search.reported:
        competitor = search.competitor
        if (
            competitor is not None
            and abs(competitor.value - value[top]) <= _SAME_HEIGHT
        ):
            return None  # The warning names it.
        kind = "boundary" if status[top] == "boundary" else f"doubtful ({status[top]})"
        why = "it leads by less than 1 for each parameter"
        if status[top] in ("collapsed", "misordered"):
            why = "the likelihood of such a solution is no evidence"
        return Message(
            f"A {kind} solution with a higher {_height(record)}, {value[top]:.2f}, was "
            f"passed over: {why}.",
            "See results.starts.",
        )
    regular = status == "regular"
    if regular.any() and not regular[chosen]:
        return Message(
            f"The best regular maximum found has a far lower {_height(record)}, "
            f"{value[regular].max():.2f}."
        )
    return None


def _short_search(record: Record) -> Message | None:
    reached = record.fit.search.starts["reached_optimum"]
    if record.procedure.chosen == "revised" and len(reached) == 1:
        # Its search was the original fit's.
        settled = record.fit.search.settled
        text = (
            "The search for these classes was not stable: other maxima may rival them."
        )
        return None if settled else Message(text)
    if record.fit.layout.uses_membership and len(reached) == 1:
        return Message("One start was tried, so this may be a local maximum.")
    if record.fit.search.settled or _warns_unsettled(record):
        return None
    return Message(
        f"The search has not settled: {reached.sum()} of {len(reached)} starts reached "
        "this maximum, too few to rule out a higher one.",
        f"Try {_more_starts(record)}.",
    )


def search_notes(record: Record) -> list[Message]:
    return [text for text in (_short_search(record), _passed_over(record)) if text]
