"""An hour of mixed load, with a new list and a reload each minute."""

import os
import signal
import statistics
import time
from dataclasses import replace

from compare import WORKLOADS
from harness.process import eventually, memory_kib
from lab import OWN, Lab, Rows
from load import AS_CLIENT, signed_by

MINUTES = 60


def soak(lab: Lab) -> Rows:
    lab.publish_list(1, 10_000)
    proxy, samples = lab.proxy(lab.homeserver(), list_refresh="5s"), []
    loads = [replace(load, requests=load.requests // 10) for name, load in WORKLOADS.items() if name != "handshake"]
    began = time.monotonic()
    for minute in range(1, MINUTES + 1):
        lab.publish_list(minute + 1, 10_000)
        proxy.send(signal.SIGHUP)
        for load in loads:
            load.on(proxy)
        for number in range(20):
            proxy.request("GET", "/_matrix/federation/v1/event/x", headers=signed_by(f"{minute}-{number}.test", OWN))
            proxy.request("GET", f"/unknown/{minute}/{number}", headers=AS_CLIENT)
        time.sleep(max(0, began + 60 * minute - time.monotonic()))
        samples.append((memory_kib(proxy.pid) / 1024, len(os.listdir(f"/proc/{proxy.pid}/fd"))))
    eventually(lambda: proxy.metric("federation_list_version") == MINUTES + 1, "the last list is in force")
    for name, values in zip(["Resident MiB", "Descriptors"], zip(*samples, strict=True), strict=True):
        yield f"{name}: minutes 6 to 15, the last ten", statistics.median(values[5:15]), statistics.median(values[-10:])
