"""Say what the search met beside the reported maximum, and whether it settled."""

from __future__ import annotations

import numpy as np

from ..._core.search.maxima import Maximum
from ..._core.search.rounds import MAX_STARTS, ROUND
from ..._record import Record
from ..._remedies import common_terms, either, fewer_classes, more_penalty

_LOOK = "See results.maxima and at_maximum()"
_LONG_SEARCH = 1000


def _height(record: Record) -> str:
    """What the search ranks solutions by."""
    if record.procedure.effort.penalty:
        return "penalised log-likelihood (penalized_llf)"
    return "log-likelihood"


def _could_settle(record: Record) -> bool:
    """No search settles on fewer starts, so asking for fewer is a choice not to."""
    return record.procedure.effort.n_starts >= ROUND / 2


def _more_starts(record: Record) -> str:
    effort = record.procedure.effort
    if effort.method == "em":
        return 'method="newton" with n_starts="auto"'
    if not effort.extend and effort.n_starts < MAX_STARTS:
        return 'n_starts="auto"'
    long = effort.n_starts >= _LONG_SEARCH
    return "more starts" if long else f"n_starts={_LONG_SEARCH}"


def _rivalry(record: Record, rival: Maximum) -> str:
    search, layout = record.fit.search, record.fit.layout
    gap = search.maxima[search.reported].value - rival.value
    if rival.status == "regular":
        k = next(k for k, maximum in enumerate(search.maxima) if maximum is rival)
        kind = "another maximum"
        look = f"See results.maxima and at_maximum({k}), and report what they share."
    else:
        kind = "an unconverged" if rival.status == "unconverged" else "a degenerate"
        kind += " solution"
        look = (
            "It is no regular maximum, so only results.starts lists it (status "
            f"{rival.status!r}, llf {rival.llf:.2f})."
        )
    penalty = more_penalty(record.procedure.effort.penalty)
    return (
        f"Unstable fit: {kind}, {abs(gap):.2f} {'lower' if gap > 0 else 'higher'} in "
        f"{_height(record)}, tells a different story: it agrees on the class of "
        f"{rival.agreement:.0%} of subjects, and on {rival.overlap:.0%} of their "
        f"posterior probabilities. {look} For a single solution, try "
        f"{either(fewer_classes(layout), common_terms(layout), penalty)}."
    )


def _warns_unsettled(record: Record) -> bool:
    search = record.fit.search
    otherwise = record.fit.status != "regular" or search.reported or search.rival
    return _could_settle(record) and not (search.settled or otherwise)


def unstable(record: Record) -> str | None:
    """Evidence against the reported maximum. A search that was kept short has none."""
    search, layout = record.fit.search, record.fit.layout
    if record.fit.status != "regular" or search.stable:
        return None
    own, others = search.maxima[search.reported], len(search.maxima) - 1
    if search.reported:
        return (
            f"Unstable fit: this maximum lies {search.maxima[0].value - own.value:.2f} "
            f"below the best one in {_height(record)}. {_LOOK}."
        )
    if search.rival is not None:
        return _rivalry(record, search.rival)
    if not _warns_unsettled(record):
        return None
    remedy = either(_more_starts(record), fewer_classes(layout), common_terms(layout))
    return (
        f"Unstable fit: the search did not settle. Of {len(search.starts['llf'])} "
        f"starts, {own.reached} reached this maximum, so a higher one may exist. "
        f"{_LOOK if others else 'See results.starts'}. Try {remedy}."
    )


def search_notes(record: Record) -> list[str]:
    starts, notes = record.fit.search.starts, []
    value, chosen = starts["penalized_llf"], starts["selected"].argmax()
    higher = np.flatnonzero(value > value[chosen] + 1e-3)
    regular = starts["status"] == "regular"
    if len(higher) and not record.fit.search.reported:
        top = higher[value[higher].argmax()]
        kind = str(starts["status"][top])
        kind = "boundary" if kind == "boundary" else f"doubtful ({kind})"
        notes.append(
            f"A {kind} solution with a higher {_height(record)}, {value[top]:.2f}, is "
            "in results.starts. It leads by less than one unit for each of the "
            f"{record.fit.layout.size} parameters, so the best regular maximum is "
            "shown."
        )
    elif not regular[chosen] and regular.any():
        notes.append(
            f"The best regular maximum found has a far lower {_height(record)}, "
            f"{value[regular].max():.2f}."
        )
    if record.fit.layout.study.shape_df and record.fit.layout.n_uncured == 1:
        notes.append(
            "shape_df has no effect here: shapes need two classes with a hazard."
        )
    if record.n_classes > 1 and len(value) == 1:
        notes.append("One start was tried, so this may be a local maximum.")
    elif not (record.fit.search.settled or _warns_unsettled(record)):
        count = starts["reached_optimum"].sum()
        reached = "Only one start" if count == 1 else f"{count} starts"
        notes.append(
            f"{reached} of {len(value)} reached this maximum. That is too few to be "
            "sure of no higher one, so the search has not settled. "
            f"Try {_more_starts(record)}."
        )
    return notes
