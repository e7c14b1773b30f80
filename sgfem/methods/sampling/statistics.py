"""What is kept of a run of samples."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sgfem.aliases import Array
from sgfem.fem.evaluation import View
from sgfem.solutions.moments import Ensemble

_MOST_PIECES = 64  # of kept realisations; joining them copies them, so it is not done at every save


@dataclass(frozen=True, eq=False)
class SampleStatistics:
    """The ensemble of each field over consecutive samples, and the outputs in pieces (models, outputs, ·)."""

    fields: dict[str, Ensemble]
    outputs: tuple[Array, ...]

    @property
    def count(self) -> int:
        return sum(part.shape[2] for part in self.outputs)

    @property
    def output_values(self) -> Array:
        """All samples of the outputs, as (models, outputs, samples)."""
        return np.concatenate(self.outputs, axis=2)

    def merged(self, later: Self, views: dict[str, View]) -> Self:
        fields = {name: x.merged(later.fields[name], views[name].space) for name, x in self.fields.items()}
        return replace(self, fields=fields, outputs=self.outputs + later.outputs)

    def packed(self) -> Self:
        """The same statistics with their many small arrays joined."""
        fields = {}
        for name, field in self.fields.items():
            kept = (np.hstack(field.kept),) if len(field.kept) > _MOST_PIECES else field.kept
            fields[name] = replace(field, kept=kept, histories=(np.hstack(field.histories),))
        return replace(self, fields=fields, outputs=(self.output_values,))
