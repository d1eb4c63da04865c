"""Runs the chosen benchmarks, and prints their figures as Markdown."""

import argparse
import resource
import signal
from pathlib import Path

import chart
import compare
import scaling
import service
import soak
import whole_way
from lab import Lab

QUESTIONS = {it.__name__: it for it in [*scaling.QUESTIONS, *service.QUESTIONS, whole_way.synapse, soak.soak]}
GROUPS = {
    "compare": [*compare.WORKLOADS, *compare.IDLE],
    "scaling": [question.__name__ for question in scaling.QUESTIONS],
    "service": [question.__name__ for question in service.QUESTIONS],
}


def main() -> None:
    known = [*GROUPS, *GROUPS["compare"], *QUESTIONS]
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
    for name in (name for name in names if name in GROUPS["compare"]):
        if not results:
            print("| Workload | Unit | nginx | HAProxy | H2O | tim-proxy | Best peer ÷ tim-proxy |")
            print("|---|---|--:|--:|--:|--:|--:|")
        with Lab() as lab:
            results[name] = costs = compare.measure(lab, name)
        figures = " | ".join(f"{cost:.1f}" for cost in costs.values())
        *peers, ours = costs.values()
        ratio = min(peers) / ours
        print(f"| `{name}` | {'KiB' if name in compare.IDLE else 'µs'} | {figures} | {ratio:.2f} |", flush=True)
    if arguments.chart:
        arguments.chart.write_text(chart.bars(results))

    questions = [name for name in names if name in QUESTIONS]
    if questions:
        print("\n| Benchmark | Figure | First | Second | Second ÷ first |\n|---|---|--:|--:|--:|")
    for name in questions:
        with Lab() as lab:
            for figure, first, second in QUESTIONS[name](lab):
                ratio_text = f"{second / first:.2f}" if first > 0 else "-"
                print(f"| `{name}` | {figure} | {first:.1f} | {second:.1f} | {ratio_text} |", flush=True)


if __name__ == "__main__":
    main()
