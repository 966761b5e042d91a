"""A floor of rooms, each with air, walls, an unknown heat load and a thermostat.

    python benchmarks/floor.py ROOMS FOLDER

writes FOLDER/floor.toml, with its matrices beside it. A thermostat knows its own heater alone,
listens to the rooms next door, and estimates its own room's load in watts. The sizes are made up.
"""

import argparse
import json
import math
from pathlib import Path

import numpy as np
from scipy import sparse

import estimesh

# Conductances in W/K, and the time in which a load fades, in s.
TO_WALLS, AIR_TO_OUTSIDE, WALLS_TO_OUTSIDE, TO_NEXT_ROOM, LOAD_TIME = 200, 20, 10, 60, 14_400
RADIO = {"sample_time": 60.0, "poll_every": 2, "latency": 2}


def next_door(room, count):
    """On a grid that is about square, filled row by row."""
    width = math.ceil(math.sqrt(count))
    row, column = divmod(room, width)
    places = [(row, column + 1), (row + 1, column), (row, column - 1), (row - 1, column)]
    return [r * width + c for r, c in places if 0 <= c < width and 0 <= r * width + c < count]


def tables(count):
    """The plant's table and the nodes', as in a problem file."""
    capacities = np.random.default_rng(0).uniform([2e5, 2e6], [4e5, 4e6], (count, 2))
    A, B, E = (sparse.lil_array((3 * count, k * count)) for k in (3, 1, 2))
    nodes = []
    for room, (of_air, of_walls) in enumerate(capacities):
        air, wall, load = range(3 * room, 3 * room + 3)
        others = next_door(room, count)
        A[air, air] = -(TO_WALLS + AIR_TO_OUTSIDE + TO_NEXT_ROOM * len(others)) / of_air
        A[air, wall], A[air, load], B[air, room] = TO_WALLS / of_air, 1 / of_air, 1 / of_air
        for other in others:
            A[air, 3 * other] = TO_NEXT_ROOM / of_air
        A[wall, air], A[wall, wall] = TO_WALLS / of_walls, -(TO_WALLS + WALLS_TO_OUTSIDE) / of_walls
        A[load, load] = -1 / LOAD_TIME
        E[air, 2 * room], E[load, 2 * room + 1] = 0.001, 2.0
        nodes.append(
            {
                "name": f"room{room}",
                "measures": [f"air{room}"],
                "noise_std": 0.05,
                "inputs": [f"heater{room}"],
                "owns": [f"air{room}", f"wall{room}", f"load{room}"],
                "estimates": [f"load{room}"],
                "listens_to": [f"room{other}" for other in others],
            }
        )
    plant = {
        "time": "continuous",
        "states": [state for node in nodes for state in node["owns"]],
        "inputs": [f"heater{room}" for room in range(count)],
        "A": A.tocsr(),
        "B": B.tocsr(),
        "E": E.tocsr(),
        "operating_point": [20.0, 20.0, 0.0] * count,
        "state_range": [15.0, 15.0, 1500.0] * count,
        "input_range": 2000.0,
        "input_drift": 5.0,
    }
    return plant, nodes


def floor(count, design=None, **radio):
    """The problem, with `overlap = 0` unless `design` says otherwise."""
    plant, nodes = tables(count)
    design = {"overlap": 0, **(design or {})}
    return estimesh.make_problem(name="floor", nodes=nodes, design=design, **RADIO | radio, **plant)


def write(count, folder):
    """The same as files. Returns the problem file's path."""
    plant, nodes = tables(count)
    folder.mkdir(parents=True, exist_ok=True)
    for key in "ABE":
        sparse.save_npz(folder / f"{key}.npz", plant[key])
        plant[key] = {"file": f"{key}.npz"}
    sections = [("[plant]", plant), ("[network]", RADIO), ("[design]", {"overlap": 0})]
    lines = ['name = "floor"']
    for heading, table in sections + [("[[node]]", node) for node in nodes]:
        lines += ["", heading, *(f"{key} = {_toml(value)}" for key, value in table.items())]
    path = folder / "floor.toml"
    path.write_text("\n".join(lines) + "\n")
    return path


def _toml(value):
    return f'{{ file = "{value["file"]}" }}' if isinstance(value, dict) else json.dumps(value)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rooms", type=int)
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()
    print(write(args.rooms, args.folder))
