"""The keys of a problem file and their types. Shapes and cross-references are checked later."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from estimesh.design.model.problem import Method, Objective

VERSION = 1


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


Numbers = Annotated[Any, WithJsonSchema({"shared": "Numbers"})]
Name = Annotated[str, Field(pattern=r"\S")]
Names = Annotated[list[Name], BeforeValidator(_listed), WithJsonSchema({"shared": "Names"})]
Positive = Annotated[float, Field(gt=0)]


class Keys(BaseModel):
    """A table of the file. Each key's docstring is its help in editors and in error messages."""

    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class MatrixFile(Keys):
    """A matrix in a .mat, .npy, .npz, .csv or .json file."""

    file: Name
    """The file's path, from the problem file's folder."""
    name: Name | None = None
    """The variable in the file, such as "Ad" or "model.A"."""


class PlantKeys(Keys):
    """The linear model."""

    time: Literal["continuous", "discrete"]
    """Either "continuous", for dx/dt = Ax + Bu + Ew, or "discrete", for x⁺ = Ax + Bu + Ew."""
    A: Numbers
    """The state matrix, states × states."""
    B: Numbers = None
    """The input matrix, states × inputs."""
    E: Numbers
    """How unit disturbances drive the states, states × disturbances."""
    states: Names | None = None
    """One name per state."""
    inputs: Names | None = None
    """One name per column of B."""
    H: Numbers = None
    """What the nodes estimate, z = Hx, outputs × states."""
    Hu: Numbers = None
    """Feedthrough of the inputs to the outputs, outputs × inputs."""
    output_offset: Numbers = None
    """Per output: z = Hx + Hu·u + output_offset, in absolute units."""
    outputs: Names | None = None
    """One name per row of H."""
    operating_point: Numbers = None
    """The state around which the model holds."""
    input_operating_point: Numbers = None
    """The input around which the model holds."""
    state_range: Numbers = None
    """Each state's largest distance from the operating point, for fixed point."""
    input_range: Numbers = None
    """Each input's largest distance from its operating point, for fixed point."""
    input_drift: Numbers = None
    """How fast each input may change, in its units per √second, for nodes that do not know it."""


class NetworkKeys(Keys):
    """The clock and the radio."""

    sample_time: Positive
    """Seconds per step."""
    poll_every: Annotated[int, Field(ge=1), BeforeValidator(_whole)] = 1
    """Steps between polls."""
    loss: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The chance that a polled frame is lost, such as 0.05 for 5%."""
    latency: Annotated[int, Field(ge=1), BeforeValidator(_whole)] = 1
    """Steps that a frame may take, at most poll_every."""
    frame_bytes: Annotated[int, Field(ge=1), BeforeValidator(_whole)] | None = None
    """The most bytes in one frame, header included. It needs state_range."""
    crc: bool = True
    """False leaves the CRC out of a frame with frame_bytes, for a link that checks its own."""


class NodeKeys(Keys):
    """One node."""

    name: Name
    """The node's name."""
    C: Numbers = None
    """What it measures, y = Cx, sensors × states."""
    measures: Names | None = None
    """The states that it measures, in place of C."""
    sensors: Names | None = None
    """One name per row of C, as in the header of a log."""
    noise_std: Numbers = None
    """Each sensor's standard deviation per sample."""
    noise_density: Numbers = None
    """Each sensor's continuous noise intensity: noise_std × √sample_time."""
    offset: Numbers = None
    """Per sensor: y = Cx + Du·u + offset + noise, in absolute units."""
    sample_every: Numbers = None
    """Per sensor, the steps between samples."""
    valid_range: Numbers = None
    """[low, high], or one pair per sensor: a sample outside is rejected."""
    gate: Numbers = None
    """Per sensor, in standard deviations of its innovation: a sample beyond is rejected."""
    inputs: Names | None = None
    """The inputs that this node knows; by default all."""
    Du: Numbers = None
    """Feedthrough of the inputs, sensors × all inputs of the plant."""
    Dw: Numbers = None
    """Feedthrough of the disturbances, sensors × disturbances."""
    listens_to: Names | None = None
    """The nodes that it hears, in polling order."""
    weights: Numbers = None
    """One edge weight per node in listens_to."""
    estimates: Names | None = None
    """The states that this node outputs, in place of Hx. With overlap, by default its owns."""
    owns: Names | None = None
    """The states of its subsystem, for overlap and for decentralized-hinf."""


class DesignKeys(Keys):
    """How the gains are found."""

    method: Method = "auto"
    """The design method."""
    objective: Objective = "h2"
    """What is minimised: the RMS error (h2) or the worst-case gain (hinf)."""
    tune: bool | None = None
    """Whether the tuner improves the gains; by default only for auto."""
    overlap: Annotated[int, Field(ge=0), BeforeValidator(_whole)] | None = None
    """auto: nodes keep local states; each 1 above 0 adds the subsystems that drive theirs."""
    outages: bool | None = None
    """auto: false tunes for the best RMS alone, and not for single outages as well."""
    tolerance: Annotated[float, Field(ge=0, le=1)] | None = None
    """auto: the share of RMS that may be given up for less code and shorter frames (0.005)."""
    alpha: Numbers = None
    """round-robin: the decay rate, per node."""
    epsilon: Numbers = None
    """round-robin: the weight of the error's derivative, per node. consensus: the margin."""
    epsilon_bar: Numbers = None
    """round-robin: the weight of the neighbours' sampled errors, per node."""
    Hc: Numbers = None
    """round-robin: the combinations of states that nodes compare."""
    gamma: Numbers = None
    """decentralized-hinf: the bound asked of each node."""
    m: Numbers = None
    """consensus: the weight of what a node sees by itself, per node."""
    rho: Positive | None = None
    """consensus, decentralized-hinf: the cap on the filter's speed, in rad/s."""
    optimize: bool | None = None
    """consensus: false takes the solver-free route."""


class ProblemKeys(Keys):
    """An estimesh problem file."""

    version: Literal[1] = 1
    """The version of this file format."""
    name: Name
    """The prefix of every generated symbol and file."""
    plant: PlantKeys
    """The [plant] table, with time, A and E."""
    network: NetworkKeys
    """The [network] table, with sample_time."""
    node: Annotated[list[NodeKeys], Field(min_length=1)]
    """One [[node]] table per node, in double brackets."""
    design: DesignKeys | None = None
    """The [design] table."""


TABLES: dict[str, type[Keys]] = {
    "plant": PlantKeys,
    "network": NetworkKeys,
    "node": NodeKeys,
    "design": DesignKeys,
}


def json_schema() -> dict[str, Any]:
    """The JSON Schema with which editors check and complete a problem file."""
    schema: dict[str, Any] = _for_toml(ProblemKeys.model_json_schema())
    number, name = {"type": "number"}, {"type": "string", "pattern": r"\S"}
    row = {"type": "array", "items": number}
    forms = [number, row, {"type": "array", "items": row}, {"type": "string"}]
    schema["$defs"] |= {
        "Numbers": {"anyOf": [*forms, _for_toml(MatrixFile.model_json_schema())]},
        "Names": {"anyOf": [name, {"type": "array", "items": name, "uniqueItems": True}]},
    }
    plant, model = schema["$defs"]["PlantKeys"], [{"required": ["A"]}, {"required": ["E"]}]
    for_fit = {"required": ["outputs"], "not": {"anyOf": model}}
    plant["anyOf"] = [{"required": plant.pop("required")}, for_fit]
    schema["$defs"]["NodeKeys"]["not"] = {"required": ["C", "measures"]}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def _for_toml(part: Any) -> Any:
    """Without null, which TOML lacks, and with references to the shared definitions."""
    if not isinstance(part, dict):
        return part
    if {"type": "null"} in part.get("anyOf", ()):
        part = {**part, "anyOf": None, **part["anyOf"][0]}
    if "shared" in part:
        part = {**part, "$ref": f"#/$defs/{part['shared']}", "shared": None}
    return {k: _for_toml(v) for k, v in part.items() if v is not None and k != "title"}
