"""Who listens to whom, for the networks of the benchmarks."""

from pathlib import Path

from estimesh.readers.problem.parse import parse_problem


def ring(i, count):
    """Directed: each node hears the next."""
    return [(i + 1) % count]


def line(i, count):
    return [j for j in (i - 1, i + 1) if 0 <= j < count]


def star(i, count):
    return [0] if i else list(range(1, count))


def mixed(i, count):
    """In-degrees 1 to 7, so that the cycle is 420 polls long."""
    offsets = [1, -1, 3, -4, 7, -9, 12][: 1 + i % 7]
    return list(dict.fromkeys((i + k) % count for k in offsets if k % count))


def network(plant, nodes, graph, **radio):
    """A problem from the plant's table, the nodes' sensors and one of the graphs above."""
    tables = [
        {"name": f"n{i}", "listens_to": [f"n{j}" for j in graph(i, len(nodes))], **node}
        for i, node in enumerate(nodes)
    ]
    data = {"name": "benchmark", "plant": plant, "network": radio, "node": tables}
    return parse_problem(data, Path(), "benchmark")
