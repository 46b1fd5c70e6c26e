"""Reads `store, study, ending, moment`; answers `exit code, file operations, model calls`."""

import itertools
import mmap
import os
import resource
import signal
import sys
import time

import xarray  # noqa: F401 (imported before the forks)
import zarr  # noqa: F401
from scipy import stats

import mcdist as mc
from mcdist.execution import packing
from mcdist.storage import pace, patience
from mcdist.studies import running

SIGNALS = {"kill": signal.SIGKILL, "interrupt": signal.SIGINT, "terminate": signal.SIGTERM}
STUDIES = {
    "small": {"n": [64], "seeds": 3, "params": {"k": [1, 3]}},
    "large": {"n": [64, 99], "seeds": 4, "params": {"k": [1, 2.5, 3]}},
    "long": {"n": [600], "params": {"k": [1]}, "chunk_size": 10},
}
counts = memoryview(mmap.mmap(-1, 16)).cast("q")


def model(x, k):
    globals()["on_call"]()  # by name, so that the store does not count it as the model's
    return {"y": k * x, "z": x**2}


def run(store, name, ending, moment):
    def on_operation(event, _):
        if event in ("os.rename", "os.remove", "os.mkdir"):
            if ending == "kill" and next(operations) == moment:
                os.kill(os.getpid(), signal.SIGKILL)
            counts[0] += 1

    def on_call():
        if ending.endswith("-in-model") and counts[1] == moment:
            signal.raise_signal(SIGNALS[ending.removesuffix("-in-model")])
        counts[1] += 1
        time.sleep(0.002)

    operations = itertools.count()
    globals()["on_call"] = on_call
    sys.addaudithook(on_operation)
    if ending == "fill":
        patience.PATIENCE_SECONDS = 0.0
        resource.setrlimit(resource.RLIMIT_FSIZE, (moment, moment))
    study = mc.Study(problem, **STUDIES[name.removesuffix("-afresh")])
    try:
        study.run(store, scheduler="sync", overwrite=name.endswith("-afresh"))
    except KeyboardInterrupt:
        return 130
    except SystemExit as stop:
        return stop.code
    except mc.StoreError as error:
        if "What was saved before is intact" in str(error):
            return 28
        raise
    return 0


def eight_chunks(waiting, workers, seconds):
    cell, line = waiting._first()
    return cell, waiting._from(line, 8)


def serve():
    # Save after every few cells, and count cells rather than seconds, so that moments repeat.
    running.FLUSH_SECONDS = running.CHECKPOINT_SECONDS = pace._PATIENCE = 0
    packing.Packer.take_cells = lambda packer, seconds: packer.cells.take(8)
    packing.WaitingChunks.take = eight_chunks
    packing._SHORTEST, packing._TAIL_SHARE = 20, 1.0
    mc.estimate(mc.Problem(lambda x: x, problem.inputs), n=99, chunk_size=9, scheduler="sync")
    for line in sys.stdin:
        store, name, ending, moment = line.split("\t")
        counts[0] = counts[1] = 0
        child = os.fork()
        if not child:
            code = 1
            try:
                code = run(store, name, ending, int(moment))
            except BaseException:
                sys.excepthook(*sys.exc_info())
            finally:
                os._exit(code)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), *counts, flush=True)


if __name__ == "__main__":
    problem = mc.Problem(model, {"x": stats.uniform()}, vectorized=True)
    serve()
