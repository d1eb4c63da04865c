"""tim-proxy beside nginx and HAProxy."""

from functools import partial

from lab import OWN, Lab
from load import AS_PEER, Load, interleaved
from waiting import Waiting

# Many short ones, as a shared host changes its speed within seconds.
TURNS = 25
WORKLOADS = {
    "small": Load(requests=15_000),
    "federation": Load("/_matrix/federation/v1/event/%24event", AS_PEER, requests=15_000),
    "h2": Load(requests=15_000, options="--clients=16 --max-concurrent-streams=8"),
    "download": Load(f"/_matrix/client/v1/media/download/{OWN}/file", requests=200, options="--h1 --clients=8"),
    "handshake": Load(requests=800, options="--h1 --clients=800 --rate=20 --rate-period=20ms"),
    "idle": None,
}


def measure(lab: Lab, name: str) -> dict[str, float]:
    """CPU µs for each request, or for `idle` resident KiB for each waiting client."""
    load = WORKLOADS[name]
    if load is None:
        # A large list would leave freed memory for the first clients to reuse.
        lab.publish_list(1, 10)
        waiting = Waiting(lab)
        return {name: waiting.kib_each(server, 2000) for name, server in lab.contenders(waiting.port).items()}
    servers = lab.contenders(lab.homeserver())
    costs = interleaved(*(partial(load.on, server) for server in servers.values()), turns=TURNS)
    return {name: cost.cpu_us for name, cost in zip(servers, costs, strict=True)}
