"""From the options of a model to its study design, and what cannot be combined."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.data.study import Study, Traits
from ..formula.causes import Causes
from ..frames.errors import one_of, whole
from ..limits import MAX_CLASSES

_MAX_SHAPE_DF = 6
_MAX_CAUSES = 10
# By number of traits: Ledermann's bound, with the outcome counted as an indicator.
_INDICATORS_NEEDED = (0, 2, 4, 5)


def read_study(
    ties: Any, cure: Any, causes: Causes | None, shape_df: Any, frailty: Any
) -> Study:
    grouped = one_of("ties", ties, ["breslow", "grouped"]) == "grouped"
    if not isinstance(cure, bool | np.bool_):
        raise ValueError(f"cure must be True or False, not {cure!r}.")
    if whole("shape_df", shape_df, 0) > _MAX_SHAPE_DF:
        raise ValueError(
            f"shape_df={shape_df} is past the limit of {_MAX_SHAPE_DF}: as each class "
            "nears a free baseline, the likelihood degenerates. Use 1 to 3."
        )
    n_causes = 1 if causes is None else len(causes.values)
    if n_causes > _MAX_CAUSES:
        raise ValueError(f"causes has more than {_MAX_CAUSES} values. Merge rare ones.")
    if cure and n_causes > 1:
        raise ValueError(
            "cure=True cannot be combined with several causes: a cured class would be "
            "immune to all of them, death included, and the zero-tail rule cannot say "
            "which cause takes the uncured who outlast follow-up. Fit cure for one "
            "cause with the others as censoring, or fit causes without cure."
        )
    if frailty is not None:
        one_of("frailty", frailty, ["gamma", "lognormal"])
        if shape_df:
            raise ValueError(
                "frailty cannot be combined with shape_df: shapes are differences "
                "between classes, and a frailty has one. For effects over time, use "
                "by_period()."
            )
    return Study(grouped, bool(cure), n_causes, int(shape_df), frailty)


def read_traits(count: object, shape: object) -> Traits:
    if (count := whole("traits", count, 0)) >= len(_INDICATORS_NEEDED):
        raise ValueError(f"traits={count} is past the limit of 3. Use 1, 2 or 3.")
    free = one_of("trait_shape", shape, ["normal", "free"]) == "free"
    if free and not count:
        raise ValueError('trait_shape="free" needs a trait. Pass traits=1 with it.')
    return Traits.coarse(count, free)


def most_traits(n_indicators: int) -> int:
    return sum(needed <= n_indicators for needed in _INDICATORS_NEEDED[1:])


def check_traits(study: Study, n_indicators: int) -> None:
    if not (count := study.traits.count):
        return
    if not n_indicators:
        raise ValueError(
            f"traits={count} needs indicators=, the markers that measure the traits. "
            'For a latent risk without markers, use frailty="lognormal".'
        )
    if count > most_traits(n_indicators):
        raise ValueError(
            f"traits={count} needs at least {_INDICATORS_NEEDED[count]} indicators to "
            f"be identified, but the model has {n_indicators}. Use fewer traits or "
            "more indicators."
        )
    if study.shape_df:
        raise ValueError(
            "traits cannot be combined with shape_df. For effects that change over "
            "time, use by_period()."
        )


def read_classes(n_classes: object, study: Study) -> int:
    count = whole("n_classes", n_classes)
    if count > MAX_CLASSES:
        raise ValueError(
            f"n_classes={count} is past the limit of {MAX_CLASSES}. Few cohorts "
            "support more than 4 classes."
        )
    if study.cure and count < 2:
        raise ValueError(
            "With cure=True the cured class counts, so n_classes starts at 2, as in "
            "range(2, 5). To set a cure model against Cox regression, use its "
            "check_classes() or cross_validate()."
        )
    if study.frailty and count != 1 + study.cure:
        raise ValueError(
            "frailty takes the place of classes, and survival times cannot tell the "
            f"two apart. Pass n_classes={1 + study.cure} with it."
        )
    return count
