"""Runs the chosen benchmarks, and prints their figures as Markdown."""

import argparse
import resource
import signal
from pathlib import Path

import chart
import compare
import scaling
from lab import Lab

GROUPS = {"compare": list(compare.WORKLOADS), "scaling": list(scaling.QUESTIONS)}


def main() -> None:
    known = [*GROUPS, *compare.WORKLOADS, *scaling.QUESTIONS]
    parser = argparse.ArgumentParser(prog="benches/run")
    parser.add_argument("names", nargs="*", default=["compare"], help=", ".join(known))
    parser.add_argument("--chart", type=Path, help="write the comparison as SVG")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(known):
        parser.error(f"there is no benchmark {unknown.pop()}")
    names = [name for word in arguments.names for name in GROUPS.get(word, [word])]
    # So that the servers are stopped then too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    _, open_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (open_files, open_files))

    results: dict[str, dict[str, float]] = {}
    for name in (name for name in names if name in compare.WORKLOADS):
        if not results:
            print(
                "| Workload | Unit | nginx | HAProxy | tim-proxy | Better peer ÷ tim-proxy |\n|---|---|--:|--:|--:|--:|"
            )
        with Lab() as lab:
            results[name] = costs = compare.measure(lab, name)
        figures = " | ".join(f"{cost:.1f}" for cost in costs.values())
        ratio = min(costs["nginx"], costs["HAProxy"]) / costs["tim-proxy"]
        print(f"| `{name}` | {'KiB' if name == 'idle' else 'µs'} | {figures} | {ratio:.2f} |", flush=True)
    if arguments.chart:
        arguments.chart.write_text(chart.bars(results))

    questions = [name for name in names if name in scaling.QUESTIONS]
    if questions:
        print("\n| Benchmark | Figure | First | Second | Second ÷ first |\n|---|---|--:|--:|--:|")
    for name in questions:
        with Lab() as lab:
            for figure, first, second in scaling.QUESTIONS[name](lab):
                ratio_text = f"{second / first:.2f}" if first > 0 else "-"
                print(f"| `{name}` | {figure} | {first:.1f} | {second:.1f} | {ratio_text} |", flush=True)


if __name__ == "__main__":
    main()
