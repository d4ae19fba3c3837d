"""Refuse statsmodels' MICE and MI, which cannot know that class labels may switch."""

from __future__ import annotations

from types import FrameType

# MICE.next_sample pools nothing, so it may call.
_AVERAGERS = {
    "statsmodels.imputation.mice.MICE.fit",
    "statsmodels.imputation.bayes_mi.MI.fit",
}


def refuse_averaging(frame: FrameType | None) -> None:
    """Raise if one of them is among the callers of `frame`."""
    while frame is not None:
        caller = frame.f_code.co_qualname
        if f"{frame.f_globals.get('__name__')}.{caller}" in _AVERAGERS:
            raise NotImplementedError(
                f"{caller} would average the fits without aligning their classes. Fit "
                "the model to a copy of each imputation, and pass the list of results "
                "to lcsurv.pool."
            )
        frame = frame.f_back
