"""The paper's table of estimates: several fits' effects, side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import compress, product
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._display.frames import PrintedFrame
from ..._display.labels import Labels
from ..._display.tables import Report, Table, confidence_level, number, ratio_digits
from ..._fit.record import Record
from ..check.headline import classes_in_words
from ..effects.contrasts import (
    Contrasts,
    effect_table,
    hazard_effects,
    membership_effects,
    shifts,
)

STATISTICS = ["coef", "se", "lower", "upper"]
LEGEND = (
    "Membership has log odds ratios against the first class, and a hazard has log "
    "hazard ratios within its class. A hazard's intercept is against the first class "
    "that has one, at covariates zero. A common term has one effect, which stands in "
    "every class. Intervals are Wald's."
)


def _cell(coef: float, se: float, lower: float, upper: float) -> str:
    if np.isnan(coef):
        return ""
    if not 0 < se < np.inf:
        return f"{number(coef)} ({'unbounded' if se else 'fixed'})"
    form = f"z.{ratio_digits(0, se, 2)}f"
    # Without a space in it, the interval stays on one line of a narrow column.
    return f"{coef:{form}} ({lower:{form}},{upper:{form}})"


class SideBySide(PrintedFrame):
    """Effects by term, which print with one cell for an estimate and its interval."""

    _metadata: ClassVar[list[str]] = ["_headers", "_terms", "_alpha"]
    # By model, part and class: the name of the fit, and that of its part.
    _headers: dict[tuple[Any, ...], tuple[str, str]]
    _terms: dict[str, str]
    _alpha: float

    @property
    def _is_plain(self) -> bool:
        """Whether there is nothing to print, or the user has changed the columns."""
        made = [(*key, name) for key in self._headers for name in STATISTICS]
        return self.empty or list(self.columns) != made

    def _printed(self) -> pd.DataFrame:
        if self._is_plain:
            return pd.DataFrame(self)
        columns = dict(self.items())
        cells = [
            list(map(_cell, *(columns[*key, name] for name in STATISTICS)))
            for key in self._headers
        ]
        headers = list(map(": ".join, self._headers.values()))
        frame = pd.DataFrame(cells, headers, self.index).T
        return frame.rename(index=self._terms).rename_axis(None)

    def _tables(self) -> list[Table]:
        """A table for each fit with classes, beside the fits of one class."""
        frame, models = self._printed(), [key[0] for key in self._headers]
        mixtures = {key[0]: x[0] for key, x in self._headers.items() if key[2] > 1}
        title = f"coefficients, with {confidence_level(self._alpha)} intervals"
        tables = []
        for own, name in (mixtures or {None: "The fits"}).items():
            shown = [model == own or model not in mixtures for model in models]
            headers = [
                words[1] if model == own else ": ".join(words)
                for model, words in zip(models, self._headers.values())
            ]
            rows = [list(map(str, row)) for row in frame.loc[:, shown].itertuples()]
            headers = ["", *compress(headers, shown)]
            tables.append(Table(rows, headers, f"{name}: {title}"))
        return tables

    def _report(self) -> Report:
        return Report(self._tables(), [LEGEND])

    def __repr__(self) -> str:
        return repr(pd.DataFrame(self)) if self._is_plain else self._report().as_text()

    def _repr_html_(self) -> str | None:
        return None if self._is_plain else self._report().as_html()

    def to_latex(self, *args: Any, **options: Any) -> Any:
        if args or options or self._is_plain:
            return super().to_latex(*args, **options)
        return self._report().as_latex() + "\n"


def _name(label: Any, record: Record) -> str:
    """A fit's label, or its size in words if that is all that the label says."""
    layout = record.fit.layout
    size = layout.n_classes, layout.study.traits.count
    name = f"Model {label}" if isinstance(label, int) else str(label)
    if label in (size[0], size):
        name = classes_in_words(*size).capitalize()
        # "Cox" would suggest the model that has the indicators as covariates.
        name = "Cox" if layout.is_cox and not layout.study.indicators else name
    if record.fit.status != "regular":
        return f"{name} (doubtful)"
    return name if record.stable else f"{name} (unstable)"


def _parts(
    record: Record, labels: Labels, alpha: float
) -> Iterator[tuple[str, int, str, pd.DataFrame]]:
    """Each part's name, class, header, and estimates by term."""
    fit, classes = record.fit, range(1, record.n_classes + 1)

    def estimates(contrasts: Contrasts) -> pd.DataFrame | None:
        return effect_table(fit, contrasts, None, alpha) if contrasts.labels else None

    member = estimates(membership_effects(fit.layout, record.design))
    hazard = estimates(hazard_effects(fit.layout, record.design))
    shift = estimates(shifts(fit.layout, record.design))
    if member is not None:
        for k, own in member.groupby("class"):
            yield "membership", k, f"membership of {labels.in_sentence(k - 1)}", own
    if shift is not None:
        levels = shift.xs("Intercept", level="term", drop_level=False)
        hazard = pd.concat([levels, hazard])
    if hazard is not None:
        groups = dict(iter(hazard.groupby(hazard.index.names[:-1], sort=False)))
        causes = [labels.causes] if labels.causes else []
        for key in filter(groups.__contains__, product(*causes, classes)):
            (*cause, k), own = key, groups[key]
            header = f"hazard of {labels.cause(*cause)}" if cause else "hazard"
            if record.n_classes > 1:
                header += f" in {labels.in_sentence(k - 1)}"
            yield f"hazard[{cause[0]}]" if cause else "hazard", k, header, own


def side_by_side(fits: Mapping[Any, tuple[Record, Labels]], alpha: float) -> SideBySide:
    headers: dict[tuple[Any, ...], tuple[str, str]] = {}
    columns: dict[tuple[Any, ...], pd.Series] = {}
    terms: dict[str, str] = {}
    for label, (record, labels) in fits.items():
        for part, k, header, own in _parts(record, labels, alpha):
            own = own.set_axis(own.index.get_level_values("term"))
            headers[label, part, k] = _name(label, record), header
            columns |= {(label, part, k, name): own[name] for name in STATISTICS}
            terms |= {term: labels.term(term).text for term in own.index}
    order = pd.Index(sorted(terms, key=lambda term: term != "Intercept"), name="term")
    values = {k: x.reindex(order) for k, x in enumerate(columns.values())}
    out = SideBySide(values, order)
    names = ["model", "part", "class", "statistic"]
    out.columns = pd.MultiIndex.from_tuples(list(columns), names=names)
    out._headers, out._terms, out._alpha = headers, terms, alpha
    return out
