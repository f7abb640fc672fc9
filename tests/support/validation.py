"""A simulated recording with its truth, and (run as a script) a Dask cluster on loopback."""

import asyncio
import sys

from rtripple import Config
from rtripple_sim.synthetic import Scenario, simulate
from rtripple_sim.synthetic.files import save

QUICK = Config(detector={"calibration_s": 8})


def simulated(folder, seed=0, **more):
    """Return the path of an EDF file; its truth lies beside it."""
    settings = {"duration_s": 70, "rate": 1000, "channels": 2, "lead_in_s": 10} | more
    path = folder / f"s{seed}.edf"
    save(simulate(Scenario(seed=seed, **{"ripples_per_min": 30, **settings})), path)
    return path


def _refuse_other_hosts(event, arguments):
    if event in ("socket.bind", "socket.connect", "socket.sendto"):
        address = arguments[1]
        if isinstance(address, tuple) and address[0] != "127.0.0.1":
            raise RuntimeError(f"{event} to {address}")


async def _serve_until_stdin_closes():
    from distributed import Scheduler, Worker

    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with (
        Scheduler(port=0, **local) as scheduler,
        Worker(scheduler.address, nthreads=2, local_directory=sys.argv[1], **local),
    ):
        print(scheduler.address, flush=True)
        await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    sys.addaudithook(_refuse_other_hosts)
    asyncio.run(_serve_until_stdin_closes())
