"""When `run.h5` is published. That never holds up the control loop, and its failure never stops a run."""

import math
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from rig.store.run_file_builder import RUN_FILE_NAME, publish

_RETRY_AFTER_S = 30.0
_LARGEST_SHARE = 0.02
"""Of the processor's time. It matters only in a rehearsal, whose read-outs are seconds apart."""


class Publisher:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._worker = ThreadPoolExecutor(max_workers=1, thread_name_prefix="publisher")
        self._under_way: Future[None] | None = None
        self._due_s = math.inf
        self._rested_s = 0.0
        self._failing = False

    def publish(self, at_once: bool = False) -> None:
        """Ask for an interim copy of what is committed."""
        self._due_s = min(self._due_s, 0.0 if at_once else self._rested_s)

    def tend(self) -> str:
        """Call often. Returns a message when publishing begins to fail."""
        message = ""
        if self._under_way and self._under_way.done():
            error, self._under_way = self._under_way.exception(), None
            if error:
                self._due_s = time.monotonic() + _RETRY_AFTER_S
                if not self._failing:
                    message = f"{RUN_FILE_NAME} could not be updated, and will be tried again: {error}"
            self._failing = error is not None
        if self._under_way is None and time.monotonic() >= self._due_s:
            self._due_s = math.inf
            self._under_way = self._worker.submit(self._copy)
        return message

    def close(self) -> None:
        self._worker.shutdown()

    def _copy(self) -> None:
        started_s = time.thread_time()
        publish(self._folder, whole=False)
        self._rested_s = time.monotonic() + (time.thread_time() - started_s) / _LARGEST_SHARE
