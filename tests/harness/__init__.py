"""Starts and talks to the real program. The tests, the demo and the benchmarks share it. All traffic is on loopback."""
