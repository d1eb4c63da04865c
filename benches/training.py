"""The requests from which scripts/build-tuned learns what is hot. Code that they leave out is compiled for size."""

import signal

from compare import WORKLOADS
from harness import web
from lab import OWN, PEER, Lab
from load import signed_by
from scaling import EVENT, transaction


def train(lab: Lab) -> None:
    to_peer = f"{PEER}:8448=127.0.0.1:{lab.homeserver(tls_for=PEER)}"
    proxy = lab.proxy(lab.homeserver(), connect_to=to_peer, **lab.inspecting())
    for load in [*WORKLOADS.values(), transaction(600, 1000)]:
        load.on(proxy)
    with proxy.tunnel(f"{PEER}:8448") as stream:
        for _ in range(5000):
            web.write_request(stream, "GET", EVENT, headers=signed_by(OWN, PEER))
            if web.read_response(stream).status != 200:
                raise RuntimeError("a request to a peer failed")
    # Only a process that ends by itself writes its counts.
    if proxy.stop(signal.SIGTERM) != 0:
        raise RuntimeError("the proxy did not stop cleanly")


if __name__ == "__main__":
    with Lab() as lab:
        train(lab)
