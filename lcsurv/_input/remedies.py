"""Words for what to try next. A remedy that does not fit the model is None."""

from __future__ import annotations

from .._core.likelihood.layout import Layout

# Keeps most fits finite.
_PENALTY = 0.2


def either(*remedies: str | bool | None) -> str:
    """Those that apply, of which there must be one, as alternatives."""
    *rest, last = (text for text in remedies if isinstance(text, str))
    if len(rest) > 1:
        return f"{', '.join(rest)}, or {last}"
    return " or ".join([*rest, last])


def more_penalty(penalty: float) -> str:
    if penalty < _PENALTY:
        return f"penalty={_PENALTY}"
    return f"a penalty above {penalty:g}"


def fewer_classes(layout: Layout) -> str | None:
    if layout.n_uncured > 1:
        return "fewer classes"
    return "one class without cure=True" if layout.study.cure else None


def fewer_traits(layout: Layout) -> str | None:
    return (
        "fewer traits" if layout.study.traits.count > (layout.n_classes == 1) else None
    )


def common_terms(layout: Layout) -> str | None:
    by_class = layout.n_uncured > 1 and layout.roles.hazard
    return "moving terms to common=" if by_class else None


def more_indicators(layout: Layout) -> str | None:
    return "more indicators" if layout.study.indicators else None


def smaller_model(layout: Layout) -> str:
    return either(
        fewer_classes(layout), fewer_traits(layout), "fewer terms", common_terms(layout)
    )


def against_degeneracy(layout: Layout, penalty: float) -> str:
    return either(fewer_classes(layout), fewer_traits(layout), more_penalty(penalty))
