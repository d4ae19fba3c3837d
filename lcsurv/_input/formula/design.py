"""The recipe that turns a table into outcome and covariate arrays."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import patsy

from ..._core.arrays import Array
from ..._core.data.sample import Covariates, Roles
from ..._core.likelihood.blocks import Parameter
from ..._core.likelihood.layout import Layout
from ..frames.columns import DataTable
from ..limits import check_columns, check_periods, check_size
from .blocks import TermColumns
from .causes import Causes
from .expression import Expression
from .factors import Factor
from .indicators import IndicatorTerm
from .periods import over
from .schema import Schema
from .specials import Specials
from .terms import Term

PARTS = ("hazard", "common", "member")
_BY_CAUSE = ("hazard", "shift", "shape", "trait")


def shape_terms(df: int) -> list[str]:
    return [f"spline{k}" if k else "time" for k in range(df)]


def trait_term(parameter: Parameter, covariates: Sequence[str]) -> str:
    """The name of a trait's effect, or of a covariate's effect on its mean."""
    name = f"trait[{(parameter.trait or 0) + 1}]"
    if parameter.term:
        name += f":{covariates[parameter.term - 1]}"
    return f"mean:{name}" if parameter.kind == "trait_mean" else name


def parameter_names(
    layout: Layout,
    covariates: Sequence[str],
    causes: Sequence[Any] | None = None,
    indicators: Sequence[IndicatorTerm] = (),
) -> list[str]:
    """The parameters' names, in the order of theta."""
    columns = ["Intercept", *covariates]
    shapes = shape_terms(layout.study.shape_df)
    names = []
    for parameter in layout.parameters:
        kind, latent, group, term, trait = parameter
        of_class = "" if latent is None else f"[{latent + 1}]"
        of_cause = f"[{causes[group]}]" if causes and kind in _BY_CAUSE else ""
        of_trait = f"trait[{(trait or 0) + 1}]"
        if kind == "frailty":
            names.append("frailty:sd")
        elif kind == "trait":
            names.append(f"hazard{of_cause}:{trait_term(parameter, covariates)}")
        elif kind == "trait_mean":
            names.append(trait_term(parameter, covariates))
        elif kind == "trait_shape":
            names.append(f"{of_trait}:{'tails' if term else 'skew'}")
        elif kind == "loading":
            names.append(f"indicator:{indicators[group].loaded(term)}:{of_trait}")
        elif kind == "member" or kind in _BY_CAUSE:
            own = shapes[term] if kind == "shape" else columns[term]
            names.append(f"{kind}{of_class}{of_cause}:{own}")
        else:
            names.append(
                f"indicator{of_class}:{indicators[group].parameter(kind, term)}"
            )
    return names


@dataclass
class Design:
    """Everything needed to code new data as the training data were.

    `text` holds the formulas as typed, `variables` the columns they read, and
    `scope` what else they took from the caller. A fit saved in format 1 has no
    `schema`, and takes new data as they come.
    """

    text: dict[str, str | None]
    outcome: dict[str, Expression]
    factors: dict[str, Factor]
    variables: list[str] = field(default_factory=list)
    scope: Mapping[str, Any] = field(default_factory=dict)
    blocks: dict[str, list[TermColumns]] = field(default_factory=dict)
    schema: Schema | None = None
    specials: Specials = field(default_factory=Specials)
    causes: Causes | None = None
    indicators: list[IndicatorTerm] = field(default_factory=list)

    def __post_init__(self) -> None:
        if "event" in self.outcome:
            self.outcome["event"].role = "event"

    def to_state(self) -> dict[str, Any]:
        """Plain data for all but the scope."""
        return {
            "text": self.text,
            "outcome": {role: e.to_state() for role, e in self.outcome.items()},
            "factors": {name: f.to_state() for name, f in self.factors.items()},
            "variables": self.variables,
            "blocks": {k: [b.to_state() for b in v] for k, v in self.blocks.items()},
            "schema": self.schema and self.schema.to_state(),
            "specials": self.specials.to_state(),
            "causes": self.causes and self.causes.to_state(),
            "indicators": [term.to_state() for term in self.indicators],
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any], scope: Mapping[str, Any]) -> Design:
        """The design from its saved state, of any format."""
        return cls(
            state["text"],
            {role: Expression.from_state(e) for role, e in state["outcome"].items()},
            {name: Factor.from_state(name, f) for name, f in state["factors"].items()},
            state["variables"],
            scope,
            {
                k: list(map(TermColumns.from_state, part))
                for k, part in state["blocks"].items()
            },
            Schema.from_state(state["schema"]) if state.get("schema") else None,
            Specials.from_state(state["specials"])
            if "specials" in state
            else Specials(),
            Causes.from_state(state["causes"]) if state.get("causes") else None,
            [IndicatorTerm.from_state(term) for term in state.get("indicators", [])],
        )

    def names(self, part: str) -> list[str]:
        return [name for block in self.blocks[part] for name in block.names]

    @cached_property
    def covariate_names(self) -> list[str]:
        """The covariates' names. A column that several parts use is held once."""
        return list(dict.fromkeys(n for part in PARTS for n in self.names(part)))

    @cached_property
    def roles(self) -> Roles:
        position = self.covariate_names.index
        hazard, common, member = (tuple(map(position, self.names(x))) for x in PARTS)
        if not self.cuts:
            return Roles(member, hazard, common)
        patterns = [(1.0,) * (len(self.cuts) + 1)] * len(self.covariate_names)
        for block in self.blocks["hazard"] + self.blocks["common"]:
            if not block.patterns:
                continue
            for k, name in enumerate(block.names):
                own = block.patterns[k * len(block.patterns) // len(block.names)]
                patterns[position(name)] = over(block.cuts, own, self.cuts)
        return Roles(member, hazard, common, tuple(patterns))

    @cached_property
    def cuts(self) -> tuple[float, ...]:
        """The cuts of all terms by period."""
        blocks = (block for part in self.blocks.values() for block in part)
        return tuple(sorted({cut for block in blocks for cut in block.cuts}))

    @property
    def cause_labels(self) -> list[Any] | None:
        return self.causes.values if self.causes else None

    def parameter_names(self, layout: Layout) -> list[str]:
        return parameter_names(
            layout, self.covariate_names, self.cause_labels, self.indicators
        )

    def factors_of(self, parts: Iterable[str]) -> list[Factor]:
        names = (f for part in parts for b in self.blocks[part] for f in b.factors)
        return [self.factors[name] for name in dict.fromkeys(names)]

    def variables_of(self, expressions: Iterable[Expression]) -> list[str]:
        used = {name for expression in expressions for name in expression.values}
        return [name for name in self.variables if name in used]

    @property
    def expressions(self) -> list[Expression]:
        factors = [*self.factors.values(), *self.specials.factors]
        indicators = (term.expression for term in self.indicators)
        return [*self.outcome.values(), *(f.expression for f in factors), *indicators]

    @property
    def required(self) -> list[str]:
        """The columns in which a gap costs the row: all but the indicators' own."""
        indicators = [term.expression for term in self.indicators]
        return self.variables_of(e for e in self.expressions if e not in indicators)

    @cached_property
    def readers(self) -> dict[str, list[Expression]]:
        """The expressions that read each column."""
        out: dict[str, list[Expression]] = {name: [] for name in self.variables}
        for expression in self.expressions:
            for name in out.keys() & expression.values:
                out[name].append(expression)
        return out

    def learn(self, terms: Mapping[str, list[Term]], table: DataTable) -> Covariates:
        """Fix levels, transforms and coding, and return the training covariates."""
        values, stand_ins = {}, {}
        least = 1
        for name, factor in self.factors.items():
            values[name], stand_ins[name] = factor.learn(table, self.scope)
            if factor.levels is None:  # Stop before many wide bases fill the memory.
                least += len(values[name]) - 1
                check_columns(least, "The formulas")
        for term in (term for part in terms.values() for term in part):
            widths = [len(self.factors[f].levels or values[f]) for f in term]
            check_columns(math.prod(widths), ":".join(term))
        stratum, offset = self.specials.learn(table, self.scope)
        # Coded together, so that a common interaction sees the main effects.
        together = terms["hazard"] + terms["common"]
        if stratum is not None:
            together += self._absorbed(together, values, stratum)
        hazard = _code(together, stand_ins)
        same = terms["member"] == together
        member = hazard if same else _code(terms["member"], stand_ins)
        for part, coded in zip(PARTS, (hazard, hazard, member)):
            wanted = {":".join(term) for term in terms[part]}
            own = (block for block in coded if block.term in wanted)
            self.blocks[part] = [self._with_periods(block, part) for block in own]
        check_periods(len(self.cuts) + 1)
        check_columns(len(self.covariate_names), "The formulas")
        check_size(len(table), len(self.covariate_names))
        return Covariates(self._assemble(values, len(table), PARTS), stratum, offset)

    def _with_periods(self, block: TermColumns, part: str) -> TermColumns:
        found = (self.factors[name].periods for name in block.factors)
        periods = [each for each in found if each is not None]
        if periods and part == "member":
            raise ValueError(
                f"Membership does not change with time, so {block.term} belongs in the "
                "main formula or in common=."
            )
        if len(periods) > 1:
            raise ValueError(
                f"{block.term} has two by_period(). Write one, around the product."
            )
        return block.by_period(periods[0]) if periods else block

    def _absorbed(
        self, terms: list[Term], values: Mapping[str, Array], stratum: Array
    ) -> list[Term]:
        """Main effects that the strata's baselines hold, as C(s) of sex:C(s).

        Unless it is told of them, patsy adds their columns to the interaction's.
        """

        def is_fixed_by_stratum(name: str) -> bool:
            level = np.empty(self.specials.n_strata, dtype=int)
            level[stratum] = values[name]
            return bool((level[stratum] == values[name]).all())

        absorbed: list[Term] = []
        for term in terms:
            if len(term) > 1 and all(self.factors[name].levels for name in term):
                held = tuple(filter(is_fixed_by_stratum, term))
                if held and set(held) not in map(set, terms + absorbed):
                    absorbed.append(held)
        return absorbed

    def covariates(self, table: DataTable, parts: Iterable[str] = PARTS) -> Covariates:
        """Code new data. Columns that `parts` do not use are zero."""
        values = {f.name: f.values(table, self.scope) for f in self.factors_of(parts)}
        specials = self.specials.values(table, self.scope) if "hazard" in parts else ()
        return Covariates(self._assemble(values, len(table), parts), *specials)

    def _assemble(
        self, values: Mapping[str, Array], n: int, parts: Iterable[str]
    ) -> Array:
        out = np.zeros((len(self.covariate_names), n))
        blocks = {tuple(b.names): b for part in parts for b in self.blocks[part]}
        for names, block in blocks.items():
            out[[self.covariate_names.index(n) for n in names]] = block.columns(values)
        return out


def _code(terms: list[Term], stand_ins: Mapping[str, Any]) -> list[TermColumns]:
    """Have patsy choose contrasts and names, beside an intercept."""
    if not terms:
        return []
    if "Intercept" in stand_ins:
        raise ValueError("Remove the column 'Intercept': intercepts are built in.")
    if all(np.shape(stand_ins[f]) == (1, 1) for term in terms for f in term):
        # Plain numbers leave patsy nothing to choose.
        return [TermColumns(":".join(t), list(t), {}, [":".join(t)]) for t in terms]
    lookups = [patsy.Term([patsy.LookupFactor(f) for f in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders(
            [[patsy.INTERCEPT, *lookups]],
            lambda: iter([stand_ins]),
            patsy.EvalEnvironment([]),
        )
    except patsy.PatsyError as error:
        raise ValueError(f"Cannot code the formula's terms: {error}") from error
    blocks = []
    names = iter(info.column_names[1:])
    for term, subterms in info.term_codings.items():
        if not term.factors:  # The intercept.
            continue
        for subterm in subterms:
            contrasts = subterm.contrast_matrices.items()
            blocks.append(
                TermColumns(
                    term.name(),
                    [factor.name() for factor in subterm.factors],
                    {factor.name(): contrast.matrix for factor, contrast in contrasts},
                    [next(names) for _ in range(subterm.num_columns)],
                )
            )
    return blocks
