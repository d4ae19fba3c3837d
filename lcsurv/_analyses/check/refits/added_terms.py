"""The terms that the check adds, as blocks of a design.

A block computes its column from the user's own factors. Its name is Python for the
same column where that can be written, but the name is never evaluated.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import patsy

from ...._input.formula.blocks import TermColumns, Transformed
from ...._input.formula.design import PARTS, Design
from ...._input.formula.expression import Expression
from ...._input.formula.factors import Factor
from ..rival.models import OneClassModel
from ..rival.revision import Revision
from ..rival.terms import CONSTANT, MEMBER, Column, Effect, Piece
from ..wording import Wording, decimal
from .rival_code import covariate_codes, extra_code, strata_cells, strata_code


def _numbers(values: Iterable[float]) -> str:
    return f"[{', '.join(decimal(value, 20) for value in values)}]"


def _less(code: str, number: str) -> str:
    return f"{code} + {number[1:]}" if number[0] == "-" else f"{code} - {number}"


class AddedTerms:
    """The builder of the design blocks for the check's terms.

    `factors` holds the design's, and the strata, offsets and entry time as such.
    """

    def __init__(self, wording: Wording, design: Design):
        self.wording, self.design = wording, design
        self.codes = covariate_codes(design)
        self.columns = {
            name: (block, k)
            for part in PARTS
            for block in design.blocks[part]
            for k, name in enumerate(block.names)
        }
        specials = design.specials
        self.strata = {f"strata({f.name})": f for f in specials.strata}
        self.extra = {"offset": {f"offset({f.name})": f for f in specials.offsets}}
        self.extra["entry"] = {}
        if entry := design.outcome.get("entry"):
            name = f"Surv({entry.code})"
            rowwise = entry.pooled is None
            copy = Expression.from_state(entry.to_state())
            self.extra["entry"][name] = Factor(name, copy, rowwise=rowwise)
        self.factors = design.factors | self.strata
        self.factors |= self.extra["offset"] | self.extra["entry"]

    def _in_strata(self, strata: tuple[int, ...]) -> Transformed:
        names, factors = list(self.strata), list(self.strata.values())
        sources = []
        for group in strata_cells(self.design.specials, strata):
            contrasts = {
                names[j]: 1.0 * np.isin(range(len(factors[j].levels or [])), levels)
                for j, levels in group.items()
            }
            contrasts = {name: x[:, None] for name, x in contrasts.items()}
            sources.append((TermColumns("", list(contrasts), contrasts, []), 0))
        return Transformed(sources)

    def _transformed(self, piece: Piece, centred: bool) -> Transformed:
        if piece.strata or piece.kind == "strata":
            return self._in_strata(piece.strata)
        j = piece.covariate
        if extra := self.wording.extra.get(j):
            sources = [
                (TermColumns("", [name], {}, []), 0) for name in self.extra[extra]
            ]
        else:
            sources = [self.columns[self.design.covariate_names[j]]]
        if piece.kind == "linear":
            knot = self.wording.mean(j) if centred else "0"
        else:
            knot = self.wording.knot(piece)
        return Transformed(sources, piece.kind, float(knot), piece.side)

    def _piece_code(self, piece: Piece, centred: bool) -> str | None:
        if piece.strata:
            return strata_code(self.design.specials, piece.strata)
        j = piece.covariate
        extra = self.wording.extra.get(j)
        code = extra_code(self.design, extra) if extra else self.codes[j]
        if code is None:
            return None
        if piece.kind == "linear":
            return f"({_less(code, self.wording.mean(j))})" if centred else code
        knot = self.wording.knot(piece)
        above = piece.side > 0
        if piece.kind == "step":
            return f"1 * ({code} {'>' if above else '<'} {knot})"
        return f"np.maximum({_less(code, knot) if above else f'{knot} - {code}'}, 0)"

    def _code(self, column: Column, centred: bool) -> str | None:
        codes = [self._piece_code(piece, centred) for piece in column]
        if None in codes:
            return None
        parts = list(map(str, codes))
        if len(column) == 1 and column[0].strata:
            return f"I(1 * {parts[0]})"
        if len(column) == 1 and column[0].kind != "step" and parts[0][0] != "(":
            return parts[0]
        if len(column) > 1 and len(set(column)) == 1 and column[0].kind != "step":
            return f"I({parts[0]} ** {len(column)})"
        return f"I({' * '.join(parts)})"

    def _block(self, effect: Effect, free: set[Effect], revised: bool) -> TermColumns:
        """One term's block, uncentred where the `free` effects absorb its centre."""
        column, part, pattern = effect
        member = part == MEMBER
        parts = [e.part for e in free if (e.column, e.pattern) == (column, pattern)]
        parts = [other for other in parts if (other == MEMBER) == member]

        def has(other: Column) -> bool:
            return all(Effect(other, each) in free for each in parts)

        # Revised classes may have dropped any effect on membership.
        mains = pattern == CONSTANT and not (member and revised)
        mains &= all(p.kind == "linear" and has((p,)) for p in column)
        # In the hazard, the baselines are the strata's main effects.
        strata = not member and any(piece.strata for piece in column)
        centred = len(column) > 2 or (len(column) == 2 and not (mains or strata))

        name = code = self._code(column, centred)
        cuts, patterns = [], []
        if pattern != CONSTANT:
            values = np.array(pattern.values) - (0 if has(column) else pattern.center)
            patterns = [(values.round(12) + 0.0).tolist()]
            cuts = list(map(self.wording.cut, pattern.cuts))
            options = f"{_numbers(cuts)}, values={_numbers(patterns[0])}"
            name = code and f"by_period({code}, {options})"
        if name is None:
            (name,) = self.wording.filled([self.wording.phrase(effect, False)])
        else:
            name = patsy.EvalFactor(name).code  # Spaced as a formula's terms are.
        if name in self.columns and self.columns[name][0].names == [name]:
            return self.columns[name][0]  # A term of the user's, in another role.
        pieces = [self._transformed(piece, centred) for piece in column]
        blocks = (block for piece in pieces for block, _ in piece.sources)
        factors = list(dict.fromkeys(f for block in blocks for f in block.factors))
        return TermColumns(name, factors, {}, [name], cuts, patterns, pieces, code)

    def blocks(self, side: OneClassModel | Revision) -> dict[Effect, TermColumns]:
        effects = self.wording.added_effects(side)
        free = self.wording.own_effects().union(effects)
        revised = isinstance(side, Revision)
        return {effect: self._block(effect, free, revised) for effect in effects}
