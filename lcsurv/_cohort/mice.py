"""Refuse statsmodels' MICE, which cannot know that class labels may switch."""

from __future__ import annotations

from types import FrameType


def refuse_mice(frame: FrameType | None) -> None:
    """`frame` is from_formula's. ``MICE.next_sample`` pools nothing, so it may call."""
    for _ in range(2):
        frame = frame and frame.f_back
    if frame is None or frame.f_code.co_qualname != "MICE.fit":
        return
    if frame.f_globals.get("__name__") == "statsmodels.imputation.mice":
        raise NotImplementedError(
            "MICE would average the fits without aligning their classes. Draw the "
            "imputations with MICEData.next_sample(), fit the model to each, and pass "
            "the list of results to lcsurv.pool."
        )
