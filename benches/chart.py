"""The comparison as an SVG bar chart."""

COLOURS = {"nginx": "#9aa5b1", "HAProxy": "#616e7c", "H2O": "#c3cbd4", "tim-proxy": "#0b7a75"}
LEFT, FULL, BAR, GAP = 170, 380, 16, 14


def bars(results: dict[str, dict[str, float]]) -> str:
    """Each workload is scaled to its dearest contender."""
    shapes, top = ['<text x="12" y="22" font-weight="bold">Cost with one worker: shorter is better</text>'], 38
    for workload, costs in results.items():
        unit = "KiB per waiting client" if workload.startswith("idle") else "µs CPU per request"
        shapes.append(f'<text x="12" y="{top + 28}" font-weight="bold">{workload}</text>')
        for name, cost in costs.items():
            width = round(FULL * cost / max(costs.values()))
            shapes += [
                f'<text x="{LEFT - 8}" y="{top + 12}" text-anchor="end">{name}</text>',
                f'<rect x="{LEFT}" y="{top}" width="{width}" height="{BAR - 2}" fill="{COLOURS[name]}"/>',
                f'<text x="{LEFT + width + 6}" y="{top + 12}">{cost:.1f} {unit if name == "tim-proxy" else ""}</text>',
            ]
            top += BAR
        top += GAP
    frame = f'xmlns="http://www.w3.org/2000/svg" viewBox="0 0 720 {top}" width="720" font-family="sans-serif"'
    background = '<rect width="100%" height="100%" fill="white"/>'
    return "\n".join([f'<svg {frame} font-size="12" fill="#1f2933">', background, *shapes, "</svg>\n"])
