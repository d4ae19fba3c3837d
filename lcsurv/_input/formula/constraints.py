"""Linear constraints on the parameters, from the user's words and back."""

from __future__ import annotations

from typing import Any

import numpy as np
import patsy

from ..._core.arrays import Array
from ..._core.likelihood.layout import Constraints, Layout
from ..frames.errors import listing, shortened

_FORMS = 'Write equations as "shift[2]:age = 0", a list of such, or a pair (R, q).'


def written(matrix: Array, values: Array, names: list[str]) -> list[str]:
    """Each row as an equation that `read_constraints` reads."""
    equations = []
    for row, value in zip(matrix, values):
        text = ""
        for p in np.flatnonzero(np.abs(row) > 1e-12 * np.abs(row).max()):
            factor = f"{abs(row[p]):.10g} * ".removeprefix("1 * ")
            text += f" {'-' if row[p] < 0 else '+'} {factor}{names[p]}"
        equations.append(f"{text.removeprefix(' +').strip() or 0} = {value + 0:.10g}")
    return equations


def read_equations(given: Any, names: list[str], what: str) -> tuple[Array, Array]:
    """R and q of R @ params = q. `what` says what they are, for an error."""
    try:
        found = patsy.DesignInfo(names).linear_constraint(given)
    except RecursionError:
        raise ValueError(
            f"Cannot read the {what}: one string holds too many terms. Pass a list of "
            "shorter equations, or a pair (R, q)."
        ) from None
    except (patsy.PatsyError, ValueError, TypeError, IndexError) as error:
        raise ValueError(
            f"Cannot read the {what}: {shortened(str(error), 600)}\n{_FORMS} The "
            f"parameters are {listing(names, 40)}."
        ) from error
    if not (np.isfinite(found.coefs).all() and np.isfinite(found.constants).all()):
        raise ValueError(f"The {what} must hold finite numbers. {_FORMS}")
    return found.coefs, found.constants[:, 0]


def read_constraints(
    given: Any, layout: Layout, names: list[str]
) -> Constraints | None:
    if isinstance(given, list) and not given:
        return None
    return independent_rows(*read_equations(given, names, "constraints"), layout, names)


def independent_rows(
    matrix: Array, values: Array, layout: Layout, names: list[str]
) -> Constraints | None:
    """The constraints, less those that follow from earlier ones."""
    # On the standardised scale, so that no covariate's unit hides a row.
    rows = matrix @ layout.to_user
    kept = list[int]()
    for k, (row, text) in enumerate(zip(rows, written(matrix, values, names))):
        factors = np.linalg.lstsq(rows[kept].T, row)[0]
        if np.linalg.norm(row - factors @ rows[kept]) > 1e-10 * np.linalg.norm(row):
            kept.append(k)
        elif not np.isclose(factors @ values[kept], values[k], rtol=1e-8, atol=1e-12):
            others = np.array(kept, dtype=int)[np.abs(factors) > 1e-10]
            against = listing(written(matrix[others], values[others], names))
            raise ValueError(
                f"The constraint {shortened(text)!r} contradicts "
                f"{shortened(against) or 'itself'}. Remove one."
            )
    return Constraints(matrix[kept], values[kept]) if kept else None


def refuse_relabelling(layout: Layout, order: Any, names: list[str], why: str) -> None:
    """Raise if putting the classes in this order would move a constraint."""
    if broken := layout.broken_by(order):
        assert layout.constraints is not None
        matrix, values = layout.constraints
        raise ValueError(
            f"Relabelling the classes would break the constraint "
            f"{listing(written(matrix[broken], values[broken], names))}. {why}"
        )
