"""Runs Synapse as it is installed, in a world without SRV records. Those look-ups would go around the proxy."""

from typing import Any

from synapse.app import homeserver
from twisted.internet import defer
from twisted.names import client, common, error


class EmptyZone(common.ResolverBase):
    def _lookup(self, name: bytes, cls: int, type: int, timeout: object) -> defer.Deferred[Any]:
        return defer.fail(error.DNSNameError(name))


if __name__ == "__main__":
    vars(client)["theResolver"] = EmptyZone()  # type: ignore[no-untyped-call]
    homeserver.main()
