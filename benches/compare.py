"""tim-proxy beside nginx, HAProxy and H2O."""

from functools import partial

from lab import OWN, Lab
from load import AS_CLIENT, AS_PEER, MESSAGE, Load, interleaved
from waiting import Waiting

# Many short ones, as a shared host changes its speed within seconds.
TURNS = 9
WORKLOADS = {
    "small": Load(requests=10_000),
    "federation": Load("/_matrix/federation/v1/event/%24event", AS_PEER, requests=10_000),
    "h2": Load(requests=10_000, options="--clients=16 --max-concurrent-streams=8"),
    "phones": Load(requests=2000, options="--clients=200 --rps=10 --rate=10 --rate-period=7ms"),
    "message": MESSAGE,
    "upload": Load("/_matrix/media/v3/upload", AS_CLIENT, 160, "--clients=8", "POST", bytes(1 << 20)),
    "download": Load(f"/_matrix/client/v1/media/download/{OWN}/file", requests=200, options="--h1 --clients=8"),
    "handshake": Load(requests=500, options="--h1 --clients=500 --rate=20 --rate-period=20ms"),
}
IDLE = {"idle": "http/1.1", "idle-h2": "h2"}


def measure(lab: Lab, name: str) -> dict[str, float]:
    """CPU µs for each request, or resident KiB for each waiting client."""
    if name in IDLE:
        # A large list would leave freed memory for the first clients to reuse.
        lab.publish_list(1, 10)
        waiting = Waiting(lab, IDLE[name])
        return {name: waiting.kib_each(server, 2000) for name, server in lab.contenders(waiting.port).items()}
    servers = lab.contenders(lab.homeserver(), **(lab.inspecting() if name == "message" else {}))
    costs = interleaved(*(partial(WORKLOADS[name].on, server) for server in servers.values()), turns=TURNS)
    return {name: cost.cpu_us for name, cost in zip(servers, costs, strict=True)}
