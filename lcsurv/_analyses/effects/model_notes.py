"""Notes on how a model was specified and fitted."""

from __future__ import annotations

import numpy as np

from ..._display.labels import Labels
from ..._fit.record import Record
from ..._input.formula.constraints import written
from ..._input.messages import Message, advice


def title_of(labels: Labels) -> str:
    kind = "Latent trait" if labels.n_traits else "Cox"
    kind = "Latent class" if labels.n_classes > 1 else kind
    return f"{kind} proportional hazards regression"


def formulas(record: Record) -> list[str]:
    text = dict(record.design.text)
    if not text["formula"]:
        return []
    if not record.fit.layout.uses_membership:
        text["membership"] = None
    return [". ".join(f"{part.title()}: {x}" for part, x in text.items() if x)]


def model_notes(record: Record) -> list[Message | str]:
    facts, layout = record.facts, record.fit.layout
    notes: list[Message | str] = [*Labels(record).censoring_note()]
    if facts.weights == "sampling":
        notes.append(
            "With sampling weights, counts are of those sampled, shares are weighted "
            "and errors are robust. The criteria are a rough guide: they use a "
            "pseudo-likelihood, with weights scaled to mean 1."
        )
    elif facts.weight_guessed and facts.n_subjects != facts.n_rows:
        notes.append(
            Message(
                f"The weights are whole numbers, so the {facts.n_rows} rows were taken "
                f"to count {facts.n_subjects} subjects. If they are sampling weights, "
                "these standard errors are too small.",
                'Then pass weight_type="sampling". If they are counts, '
                'weight_type="frequency" removes this note.',
            )
        )
    if record.start_stop:
        text = "A subject can have several rows, and BIC's sample size counts rows."
        remedy = 'If events recur, use cov_type="cluster" with subjects as groups.'
        notes.append(Message(text, "" if record.procedure.n_groups else remedy))
    if record.procedure.settings.penalty:
        notes.append(
            "Estimates are shrunk by the penalty, and standard errors include its "
            "curvature. The log-likelihood and the criteria are unpenalised."
        )
    if layout.study.shape_df and layout.n_uncured == 1:
        notes.append(
            advice("shape_df has no effect: shapes need two classes with a hazard.")
        )
    if layout.constraints:
        equations = written(*layout.constraints, record.spec.parameter_names)
        if tied := [
            x
            for x, row in zip(equations, layout.constraints.matrix)
            if np.count_nonzero(row) > 1
        ]:
            notes.append(f"Constraints that tie coefficients: {'; '.join(tied)}.")
    if record.procedure.settings.steps == 2:
        notes.append(
            "The indicators alone defined the classes, and errors allow for that step. "
            "The log-likelihood is not a joint maximum."
        )
    return notes
