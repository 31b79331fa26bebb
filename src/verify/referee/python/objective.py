"""What training minimises, as RETURNN's updater builds it."""

import traceback
from typing import Any

import fetches
import tensorflow as tf


def _sum_of(terms: list[Any]) -> Any:
    given = [term for term in [*terms, 0] if term is not None]
    return tf.add_n([tf.reduce_sum(tf.cast(term, "float32")) for term in given])


def has_own_update(variable: Any) -> bool:
    return hasattr(variable, "returnn_custom_update")


class Objective:
    def __init__(self, network: Any) -> None:
        try:
            network.maybe_construct_objective()
            holders, constraints = network.losses_dict, network.total_constraints
        except Exception:  # noqa: BLE001
            # Packing the frames before the losses can fail in a net that runs well without it.
            traceback.print_exc()
            holders, _, constraints = network.get_losses_initialized(with_total=True)
        # Without those that only count errors, or need Sprint.
        self.losses = {
            name: holder
            for name, holder in holders.items()
            if holder.get_loss_value() is not None
            and not fetches.needs_text(holder.get_loss_value())
        }
        terms = [holder.get_loss_value_for_objective() for holder in self.losses.values()]
        self.constraints = _sum_of([constraints])
        self.total = _sum_of([*terms, constraints])
        # The updater moves some variables by a rule of their own, and not by their gradient.
        given = network.get_trainable_params()
        self.trainable = [v for v in given if not has_own_update(v)]
        self.own_updates = [
            v.returnn_custom_update.update_var(v) for v in given if has_own_update(v)
        ]
        self._gradients: dict[bool, dict[str, Any]] = {}

    def gradients(self, training: bool) -> dict[str, Any]:
        """Outside training, of the sum of the scaled losses, with no normalisation and no L2."""
        if training not in self._gradients:
            with self.total.graph.as_default():
                terms = [self.total] if training else self._scaled_sums()
                found = tf.gradients(terms, self.trainable) if terms and self.trainable else []
                self._gradients[training] = {
                    variable.op.name: tf.convert_to_tensor(gradient)
                    for variable, gradient in zip(self.trainable, found)
                    if gradient is not None
                }
        return self._gradients[training]

    def _scaled_sums(self) -> list[Any]:
        return [
            holder.loss.scale * tf.reduce_sum(holder.get_loss_value())
            for holder in self.losses.values()
            if holder.loss.scale
        ]
