"""The report of fits pooled over imputations."""

from __future__ import annotations

import pandas as pd

from ..._analyses.effects.model_notes import title_of
from ..._analyses.pooling.summary import PooledContents
from ..._display.labels import Labels
from ..._fit.record import Record
from .document import Page
from .figures import forests
from .methods import model_sentences


def write_up_pooled(
    said: PooledContents,
    frames: dict[str, pd.DataFrame],
    first: Record | None,
    labels: Labels,
    title: str | None,
    alpha: float,
) -> str:
    """The pooled report. `first` is the first fit, which a pickled result lacks."""
    page = Page(title or f"{title_of(labels)}, pooled over imputations")
    page.text(said.lead, "verdict")
    page.text(said.doubts, "caution")
    page.heading("Pooled estimates")
    page.tables(said.tables)
    page.text(said.notes, "note")
    method = "The model was fitted to each imputed data set"
    if labels.n_uncured > 1:
        method += ", its classes were matched by their posterior probabilities"
    sentences = [f"{method}, and the estimates were combined by Rubin's rules."]
    if first is None:
        page.text(["Figures need the fits, which were not saved."], "note")
    else:
        forests(page, first, labels, alpha, frames)
        sentences = model_sentences(first, labels) + sentences
    page.heading("Methods")
    page.text([" ".join(sentences)])
    return page.html(said.formulas)
