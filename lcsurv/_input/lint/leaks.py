"""Warnings about an outcome that is also a covariate."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping

import pandas as pd

from ..formula.design import Design
from ..formula.syntax import parse
from ..formula.terms import Term
from ..frames.columns import DataTable
from ..messages import Message


def _subtracted(code: str) -> set[str]:
    """The outcome's origins and units, as in (end - start) / unit: they are no leak."""
    return {
        name
        for node in ast.walk(parse(code))
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub | ast.Div)
        for part in ast.walk(node.right)
        if (name := getattr(part, "id", getattr(part, "value", None)))
        and isinstance(name, str)
    }


def _outcome_columns(design: Design, table: DataTable, role: str) -> set[str]:
    expression = design.outcome[role]
    columns = table.variables
    names = {x for x in expression.values if isinstance(columns.get(x), pd.Series)}
    if expression.bare:
        return names
    entry = design.outcome["entry"].values if "entry" in design.outcome else []
    return names - set(entry) - _subtracted(expression.code)


def _copies(design: Design, table: DataTable, role: str) -> list[str]:
    """Covariates that copy the outcome's values, since arrays have no names."""
    outcome = table.variables[design.outcome[role].label]
    return [
        name
        for name in [*design.factors, *(f.name for f in design.specials.factors)]
        if table.variables[name].iat[0] == outcome.iat[0]
        and table.variables[name].equals(outcome)
    ]


def leak_notes(
    design: Design, terms: Mapping[str, list[Term]], table: DataTable
) -> Iterator[Message]:
    reads = {
        ":".join(term): {x for f in term for x in design.factors[f].expression.values}
        for part in terms.values()
        for term in part
    }
    for word, factors in [
        ("strata", design.specials.strata),
        ("offset", design.specials.offsets),
    ]:
        reads |= {f"{word}({f.name})": set(f.expression.values) for f in factors}
    for role in ("time", "event"):
        if design.text["formula"] is None:
            found = _copies(design, table, role)
        else:
            own = _outcome_columns(design, table, role)
            found = [term for term, names in reads.items() if own and own <= names]
        if found:
            hint = ""
            if role == "time":
                hint = " A term in time does not make an effect vary with time."
            yield Message(
                f"The outcome's {role} {design.outcome[role].label!r} is also a "
                f"covariate, in {', '.join(found)}. That predicts the outcome from "
                f"itself, and the estimates mean nothing.{hint}",
                "Remove the term, and use only what is known at the start of "
                "follow-up.",
            )
