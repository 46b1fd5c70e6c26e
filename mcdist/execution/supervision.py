"""Noticing that a cluster's tasks do not come back, and saying why."""

import contextlib
import logging
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from mcdist.errors import ClusterError
from mcdist.execution import activity
from mcdist.execution.backend import Task

PATIENCE_SECONDS = 5.0
_LOOK_SECONDS = 1.0
_ANSWER_SECONDS = 3.0
_MOST_ASKED, _MOST_NAMED = 64, 3
_LEAK = (
    "Dask has paused %d of %d workers because their memory is nearly full. If the model leaks "
    "memory, use a cluster that mcdist starts, which replaces such workers, or start them with "
    "--lifetime; otherwise give each more memory."
)

logger = logging.getLogger("mcdist")


@dataclass
class Running:
    task: Task
    submitted: float = field(default_factory=time.monotonic)
    asked: float = 0.0
    """How old it was when it was last asked for its finished cells."""
    named: bool = False

    def holds_cells_back(self, age: float) -> bool:
        """A task that is far past its time is stuck in one cell."""
        patience = max(PATIENCE_SECONDS, 3 * self.task.seconds, 2 * self.asked)
        return self.task.holds_several_cells and age > patience


class Supervisor:
    def __init__(self, client: Any, running: dict[Any, Running]) -> None:
        self._client, self._running = client, running
        self._began = time.time()
        self._looked = self._heard = self._probed = self._had_workers = time.monotonic()
        self._longest = 0.0
        self._paused_since: dict[str, float] = {}
        self._said: set[str] = set()

    def heard_from(self, running: Running) -> None:
        self._heard = time.monotonic()
        self._longest = max(self._longest, self._heard - max(running.submitted, self._had_workers))

    def look(self, workers: int, rescue: Callable[[Task, Any], None]) -> list[Any]:
        """Returns the futures to give up for lost."""
        now = time.monotonic()
        if now - self._looked < _LOOK_SECONDS:
            return []
        self._looked, silence = now, now - self._heard
        if not workers:
            self._had_workers = now
            self._explain_absence(silence)
            return []
        self._said -= {"waiting", "still waiting"}
        self._rescue_cells(now, rescue)
        self._name_stalls(now)
        if now - self._probed < PATIENCE_SECONDS or silence < _LOOK_SECONDS:
            return []
        self._probed = now
        self._explain_pauses(now)
        return self._silenced_by_the_gil(now)

    def _once(self, topic: str, message: str, *arguments: object) -> None:
        if topic not in self._said:
            self._said.add(topic)
            logger.warning(message, *arguments)

    def _explain_absence(self, silence: float) -> None:
        if silence > PATIENCE_SECONDS:
            self._once("waiting", "Waiting for workers; work goes on as soon as one arrives.")
        if silence > activity.STALL_SECONDS:
            message = "No worker has arrived for %.0f s. Jobs may be queued, or failing to start."
            self._once("still waiting", message, silence)

    def _age(self, running: Running, now: float) -> float:
        return now - max(running.submitted, self._had_workers)

    def _rescue_cells(self, now: float, rescue: Callable[[Task, Any], None]) -> None:
        late = {f: r for f, r in self._running.items() if r.holds_cells_back(self._age(r, now))}
        late = dict(list(late.items())[:_MOST_ASKED])
        reports = self._ask(activity.rescued, self._places(late), late)
        for running in late.values():
            running.asked = self._age(running, now)
            if running.task.name in reports:
                rescue(running.task, reports[running.task.name])

    def _name_stalls(self, now: float) -> None:
        least = max(activity.STALL_SECONDS, 4 * self._longest)
        late = {f: r for f, r in self._running.items() if not r.named and self._age(r, now) > least}
        places = self._places(late)
        some = {future: late[future] for future in list(places)[:_MOST_NAMED]}
        texts = self._ask(activity.described, {future: places[future] for future in some}, some)
        for future, running in some.items():
            # A worker whose model holds the GIL cannot answer.
            text = texts.get(running.task.name, running.task.label)
            message = "A task has run for %.0f s on the worker %s: %s. %s"
            logger.warning(message, self._age(running, now), places[future], text, activity.ADVICE)
        for future in places:
            late[future].named = True

    def _places(self, futures: Collection[Any]) -> dict[Any, str]:
        """The worker of each that has one."""
        if not futures:
            return {}
        held = {key: worker for worker, keys in self._client.processing().items() for key in keys}
        return {future: held[future.key] for future in futures if future.key in held}

    def _ask(
        self, question: Callable[[list[str]], Any], places: dict[Any, str], of: dict[Any, Running]
    ) -> dict[str, Any]:
        answers: dict[str, Any] = {}
        if places:
            with contextlib.suppress(TimeoutError):
                answers = self._client.run(
                    question,
                    [running.task.name for running in of.values()],
                    workers=list(set(places.values())),
                    on_error="ignore",
                    callback_timeout=_ANSWER_SECONDS,
                )
        return {name: answer for each in answers.values() for name, answer in each.items()}

    def _explain_pauses(self, now: float) -> None:
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        paused = [address for address, worker in workers.items() if worker["status"] == "paused"]
        self._paused_since = {address: self._paused_since.get(address, now) for address in paused}
        lasting = [since for since in self._paused_since.values() if since < now]
        if lasting:
            self._once("paused", _LEAK, len(lasting), len(workers))
        busy = any(each["metrics"]["task_counts"].get("executing") for each in workers.values())
        stuck = lasting and len(lasting) == len(workers) and not busy
        if stuck and now - max(lasting) > activity.STALL_SECONDS:
            raise ClusterError(_LEAK % (len(lasting), len(workers)) + " Run again to resume.")

    def _silenced_by_the_gil(self, now: float) -> list[Any]:
        events = [
            (when, event["ttl"])
            for when, event in self._client.get_events("scheduler")
            if when > self._began and event.get("action") == "worker-ttl-timed-out"
        ]
        if not events:
            return []
        self._began, ttl = max(events)
        self._once(
            "ttl",
            "The scheduler restarted a worker that was silent for %g s, as one is while a model "
            "holds the GIL. From here on the model runs in child processes. To avoid that, set "
            "distributed.scheduler.worker-ttl to null for the scheduler.",
            ttl,
        )
        return [f for f, running in self._running.items() if now - running.submitted > ttl]
