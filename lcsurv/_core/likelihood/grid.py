"""The nodes at which latent traits are integrated out.

The rule is the trapezoid's, on an even grid within an ellipsoid. For these smooth
integrands its error falls faster than any power of the step.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._ext.trait_shape import free_weights
from ..arrays import Array
from ..data.study import Traits


class Grid(NamedTuple):
    """The traits at each class's nodes in turn, by trait and component.

    `log_volume` is a node's log weight under a standard normal, in the normal traits.
    If the first is free, `axis` has its values and `place` each node's among them.
    """

    nodes: Array
    log_volume: Array
    axis: Array | None
    place: Array | None

    @classmethod
    def of(cls, traits: Traits, n_classes: int = 1) -> Grid:
        steps, reaches = np.array(traits.steps), np.array(traits.reaches)
        half = (reaches / steps).astype(int)
        places = np.indices(tuple(2 * half + 1)).reshape(traits.count, -1)
        nodes = (places - half[:, None]) * steps[:, None]
        inside = ((nodes / reaches[:, None]) ** 2).sum(axis=0) <= 1 + 1e-9
        nodes = np.ascontiguousarray(np.tile(nodes[:, inside], n_classes))
        normal = slice(int(traits.free), None)
        log_volume = np.log(steps[normal] / np.sqrt(2 * np.pi)).sum()
        log_volume = log_volume - (nodes[normal] ** 2).sum(axis=0) / 2
        if not traits.free:
            return cls(nodes, log_volume, None, None)
        axis = steps[0] * np.arange(-half[0], half[0] + 1)
        place = np.tile(places[0, inside], n_classes).astype(np.intc)
        return cls(nodes, log_volume, axis, place)

    def log_weights(self, priors: Array) -> Array:
        """By subject and component, given each subject's means and then its shape."""
        normal = slice(int(self.axis is not None), len(self.nodes))
        means = priors[:, normal]
        out = self.log_volume + means @ self.nodes[normal]
        out -= (means**2).sum(axis=1, keepdims=True) / 2
        if self.axis is not None:
            out += self._free(priors, False)[:, 0]
        return np.asarray(out)

    def slopes(self, priors: Array) -> Array:
        """The derivatives of `log_weights`, by subject, component and prior."""
        count = len(self.nodes)
        out = np.empty((len(priors), len(self.log_volume), priors.shape[1]))
        out[..., :count] = self.nodes.T - priors[:, None, :count]
        if self.axis is not None:
            out[..., [0, -2, -1]] = self._free(priors, True)[:, 1:].swapaxes(1, 2)
        return out

    def _free(self, priors: Array, derivatives: bool) -> Array:
        distinct, back = np.unique(priors[:, [0, -2, -1]], axis=0, return_inverse=True)
        table = free_weights(self.axis, np.ascontiguousarray(distinct), derivatives)
        return np.asarray(table[..., self.place][back.ravel()])
