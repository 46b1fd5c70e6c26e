"""The ranks of an MPI job: 0 is the scheduler, 1 the driver, and the rest are workers."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

import dask
from distributed import Client, Security

from mcdist.errors import ClusterError
from mcdist.execution.clusters import PRIVATE_DASHBOARD


@contextlib.contextmanager
def mpi_cluster(interface: str | None, dashboard: str) -> Iterator[Client]:
    try:
        import dask_mpi
        from mpi4py.MPI import COMM_WORLD as world
    except (ImportError, RuntimeError) as error:
        raise ClusterError(
            f"MPI is not available ({error}). Install the `mpi` extra, and load an MPI library."
        ) from None
    if world.size < 3:
        raise ClusterError(
            f"MPI needs three ranks or more (scheduler, driver, workers), not {world.size}. "
            "Start it as: mpirun -n 4 mcdist run FILE --mpi"
        )
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    settings = world.bcast(_tls_settings() if world.rank == 0 else None)
    with dask.config.set(settings | {"scheduler_address": None}):
        try:
            is_driver = dask_mpi.initialize(
                interface=interface,
                protocol="tls",
                dashboard_address=dashboard,
                worker_options={"dashboard_address": PRIVATE_DASHBOARD},
                exit=False,
            )
        except Exception as error:  # the other ranks would wait for this one for ever
            logging.getLogger("mcdist").error("Rank %d failed: %s", world.rank, error)
            world.Abort(1)
        if not is_driver:
            raise SystemExit(0)
        with Client() as client:
            try:
                client.wait_for_workers(world.size - 2)  # one that is late would miss the end
                yield client
            finally:
                client.shutdown()


def _tls_settings() -> dict[str, Any]:
    """Fresh credentials, which reach the other ranks through MPI; unless the user has their own."""
    settings: dict[str, Any] = {"distributed.comm.require-encryption": True}
    if dask.config.get("distributed.comm.tls.ca-file", None):
        return settings
    fresh = Security.temporary()
    settings["distributed.comm.tls.ca-file"] = fresh.tls_ca_file
    for role in ("scheduler", "worker", "client"):
        settings[f"distributed.comm.tls.{role}.cert"] = fresh.tls_client_cert
        settings[f"distributed.comm.tls.{role}.key"] = fresh.tls_client_key
    return settings
