"""Python for a fit's variables and strata, as it would stand in a formula."""

from __future__ import annotations

import ast
import math
from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np

from ...._core.arrays import Array
from ...._input.formula.design import PARTS, Design
from ...._input.formula.factors import Factor
from ...._input.formula.specials import Specials

_WRAPPERS = ("C", "by_period")


def _operand(code: str) -> str:
    simple = isinstance(ast.parse(code, mode="eval").body, ast.Name | ast.Call)
    return code if simple else f"({code})"


def _uncoded(factor: Factor) -> str:
    """The factor's own values, whatever its coding and its periods."""
    node = ast.parse(factor.expression.code, mode="eval").body
    while (
        isinstance(node, ast.Call) and ast.unparse(node.func) in _WRAPPERS and node.args
    ):
        node = node.args[0]
    return _operand(ast.unparse(node))


def _is_level(code: str, level: Any) -> str:
    level = level.item() if isinstance(level, np.generic) else level
    if isinstance(level, str | int | float):
        return f"({code} == {level!r})"
    return f"(pd.Series({code}).astype(object).map(str) == {str(level)!r})"


def _level_code(factor: Factor, contrast: Array) -> str:
    """Python for one column of a factor's coding, by comparing with its levels."""
    cells = zip(factor.levels or [], contrast.tolist())
    code = _uncoded(factor)
    parts = [
        f"{value:.10g} * {_is_level(code, level)}" for level, value in cells if value
    ]
    return f"({' + '.join(parts)})"


def covariate_codes(design: Design) -> list[str | None]:
    """Python for each covariate, or None where it cannot be written."""
    codes: dict[str, str | None] = {}
    for block in (block for part in PARTS for block in design.blocks[part]):
        if block.pieces:
            codes[block.term] = block.code
            continue
        numeric = [name for name in block.factors if name not in block.contrasts]
        repeats = max(len(block.patterns), 1)
        width = (
            len(block.names)
            // repeats
            // math.prod(x.shape[1] for x in block.contrasts.values())
        )
        choices: list[list[str | None]] = []
        for name in block.factors:
            factor = design.factors[name]
            code = _uncoded(factor)
            if name in block.contrasts:
                choices.append(
                    [_level_code(factor, x) for x in block.contrasts[name].T]
                )
            elif width == 1:
                choices.append([code])
            elif len(numeric) == 1:
                choices.append([f"np.asarray({code})[:, {k}]" for k in range(width)])
            else:
                choices.append([None] * len(block.names))
        # The first factor varies fastest.
        for name, parts in zip(block.names, list(product(*choices[::-1])) * repeats):
            text = None if None in parts else " * ".join(map(str, parts[::-1]))
            codes[name] = f"({text})" if text and len(parts) > 1 else text
    return [codes[name] for name in design.covariate_names]


def extra_code(design: Design, name: str) -> str:
    """Python for the "entry" time or the "offset"."""
    if name == "entry":
        return _operand(design.outcome["entry"].code)
    offsets = [_operand(factor.expression.code) for factor in design.specials.offsets]
    return _operand(" + ".join(offsets))


def _among(factor: Factor, positions: Iterable[int]) -> str:
    levels = [(factor.levels or [])[k] for k in positions]
    levels = [x.item() if isinstance(x, np.generic) else x for x in levels]
    code = _uncoded(factor)
    kinds = (str, int | float)
    if levels[1:] and any(all(isinstance(x, kind) for x in levels) for kind in kinds):
        return f"np.isin({code}, {levels!r})"
    tests = " | ".join(_is_level(code, level) for level in levels)
    return f"({tests})" if levels[1:] else tests


def strata_cells(
    specials: Specials, strata: Iterable[int]
) -> list[dict[int, list[int]]]:
    """The strata in disjoint groups, each with its levels of every factor."""
    assert specials.cells is not None
    # Listing the levels of the factor that has most keeps the sum short.
    order = np.argsort(specials.cells.max(axis=0), kind="stable")
    groups: dict[tuple[int, ...], list[int]] = {}
    for *others, last in specials.cells[list(strata)][:, order].tolist():
        groups.setdefault(tuple(others), []).append(last)
    return [
        dict(zip(order.tolist(), [*([k] for k in key), own]))
        for key, own in groups.items()
    ]


def strata_code(specials: Specials, strata: Iterable[int]) -> str:
    """Python for being in one of these strata."""
    parts = [
        " * ".join(_among(specials.strata[j], levels) for j, levels in group.items())
        for group in strata_cells(specials, strata)
    ]
    if len(specials.strata) == 1:
        return parts[0]
    return f"({' + '.join(f'1 * {part}' for part in parts)})"
