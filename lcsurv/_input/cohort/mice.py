"""Refuse statsmodels' MICE and MI, which cannot know that class labels may switch."""

from __future__ import annotations

from types import FrameType

_MICE = "statsmodels.imputation.mice.MICE.fit"
_MI = "statsmodels.imputation.bayes_mi.MI.fit"


def refuse_averaging(frame: FrameType | None, may_switch: bool) -> None:
    """Raise if one of them called `frame`. ``MICE.next_sample`` pools nothing."""
    # MI is right if no labels can switch. MICE can read none of our results.
    refused = [_MICE, _MI] if may_switch else [_MICE]
    while frame is not None:
        caller = frame.f_code.co_qualname
        if f"{frame.f_globals.get('__name__')}.{caller}" in refused:
            raise NotImplementedError(
                f"{caller} would average the fits without aligning their classes. Fit "
                "the model to a copy of each imputation, and pass the list of results "
                "to lcsurv.pool."
            )
        frame = frame.f_back
