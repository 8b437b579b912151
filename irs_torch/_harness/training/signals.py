"""A signal that reaches any rank is acted on by all, after the same update.

Lightning's own handlers talk to the other ranks at once, which fails or hangs where those are in another exchange.
"""

import signal
import threading
from typing import Any

import lightning
from lightning.pytorch.plugins.environments import SLURMEnvironment
from lightning.pytorch.utilities.exceptions import SIGTERMException


class SignalsBetweenUpdates(lightning.Callback):
    """For SIGTERM, and with several ranks for the signal on which Lightning requeues a job of SLURM."""

    def __init__(self) -> None:
        self.handlers: dict[int, Any] = {}  # that were put off, by signal
        self.received: set[int] = set()

    def setup(self, *_: Any, **__: Any) -> None:
        # The caller's own, since Lightning has not yet replaced it.
        self.handlers = {signal.SIGTERM: signal.getsignal(signal.SIGTERM)}

    def on_train_start(self, trainer: lightning.Trainer, module: Any) -> None:
        if threading.current_thread() is not threading.main_thread():
            return
        cluster = getattr(trainer.strategy, "cluster_environment", None)
        if trainer.world_size > 1 and isinstance(cluster, SLURMEnvironment) and cluster.requeue_signal is not None:
            self.handlers = {cluster.requeue_signal: signal.getsignal(cluster.requeue_signal)} | self.handlers
        for number in self.handlers:  # Lightning puts the caller's handlers back at the end
            signal.signal(number, lambda number, _: self.received.add(number))

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any) -> None:
        for number, handler in self.handlers.items():
            if not trainer.strategy.reduce_boolean_decision(number in self.received, all=False):
                continue
            self.received.discard(number)
            if callable(handler):
                handler(number, None)
            if number == signal.SIGTERM:
                raise SIGTERMException
