"""The learning curve. It travels in the checkpoints, so a resumed run draws all of it."""

from typing import Any

import lightning

from .checkpoints import updates_in


class LearningCurve(lightning.Callback):
    """Scores by the number of updates that were done before them."""

    def __init__(self, first_score: float) -> None:
        self.training: dict[int, float] = {}
        self.validation = {0: first_score}
        self.done = 0

    def on_train_batch_start(self, trainer: lightning.Trainer, *_: Any) -> None:
        self.done = trainer.global_step

    def on_train_batch_end(self, trainer: lightning.Trainer, module: Any, outputs: Any, *_: Any) -> None:
        # Lightning has divided the loss by the number of batches in an update.
        self.training[self.done] = -outputs["loss"].item() * trainer.accumulate_grad_batches

    def on_validation_end(self, trainer: lightning.Trainer, module: Any) -> None:
        self.validation[trainer.global_step] = trainer.callback_metrics["validation_score"].item()

    def on_save_checkpoint(self, trainer: lightning.Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["learning_curve"] = {"training": dict(self.training), "validation": dict(self.validation)}

    def on_load_checkpoint(self, trainer: lightning.Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        """An older checkpoint has none, and the curve then begins at its update."""
        stored = checkpoint.get("learning_curve", {"training": {}, "validation": {}})
        self.training = {done: score for done, score in stored["training"].items() if done < updates_in(checkpoint)}
        self.validation = stored["validation"]
