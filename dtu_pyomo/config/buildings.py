"""The `building` section of a config, which is also the whole of a building file."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag, ValidationInfo, field_validator

from dtu_pyomo.config.response import Response
from dtu_pyomo.config.section import Celsius, Keyword, NonNegative, Number, Positive, Section, Text, keyword
from dtu_pyomo.config.site import Accuracy, LogReading
from dtu_pyomo.config.varying import Role, Shapes, Varying, shape_of
from dtu_pyomo.core.errors import listed, quoted

MAX_NODES = 200
OUTDOOR = "outdoor"

Mode = Literal["cooling", "heating"]


class BuildingSection(Section):
    mode: Annotated[Mode, Keyword] = "cooling"
    """What the plant does."""
    max_power_kw: Annotated[Positive, Field(ge=1e-6)]
    """The plant's electrical power at full load."""
    standby_kw: Annotated[Varying, Role("power", 0)] = 0.0
    """What its fans and controls always draw, on top of `max_power_kw`. It moves no heat."""
    log: LogReading | None = None
    """How its log is read."""
    accuracy: Accuracy | None = None
    """How well this model predicts."""
    response: Response | None = None
    """How the plant follows a set-point."""
    warnings: Annotated[tuple[Text, ...], Field(max_length=100)] = ()
    """Warnings about this model, which every plan made from it repeats."""


class OneNode(BuildingSection):
    """The paper's building (equation 8)."""

    model: Annotated[Literal["one_node"], Keyword] = "one_node"
    """The kind of building."""
    time_constant_min: Annotated[Positive, Field(ge=0.01)]
    """The time in which the temperature covers 63% of the way to where it is heading."""
    off_temperature_c: Annotated[Varying, Role("temperature", -1e4, 1e4)]
    """Where the temperature settles with the plant off."""
    on_temperature_c: Annotated[Number, Field(ge=-1e4, le=1e4)]
    """Where it settles at full power."""
    initial_temperature_c: Celsius
    """The temperature at the horizon's start."""


class Node(Section):
    """A part of the building with one temperature."""

    capacity_kwh_per_k: Annotated[Positive, Field(ge=1e-6)]
    """The heat that warms it by one kelvin."""
    initial_temperature_c: Celsius
    """Its temperature at the horizon's start."""
    gains_kw: Annotated[Varying, Role("power")] = 0.0
    """Heat from people and equipment."""
    solar_aperture_m2: NonNegative = 0.0
    """The area that, times the irradiance, gives its solar gain."""


class Link(Section):
    """A path for heat."""

    between: tuple[Text, Text]
    """Two nodes, or a node and `outdoor`."""
    conductance_kw_per_k: NonNegative
    """The heat flow for each kelvin between them."""


class Carnot(Section):
    """A coefficient of performance that follows the outdoor temperature."""

    carnot_fraction: Annotated[Positive, Field(le=1)]
    """The share of the ideal COP that the plant reaches."""
    supply_c: Celsius
    """The temperature of the water or air that it supplies."""
    max: Positive = 10.0
    """The highest COP."""


class RcNetwork(BuildingSection):
    """A building as heat capacities joined by conductances."""

    model: Annotated[Literal["rc_network"], Keyword]
    """The kind of building."""
    cop: Annotated[Shapes | Annotated[Carnot, Tag("<carnot>")], Discriminator(shape_of), Role("ratio", 0.01, 100)]
    """Heat moved for each unit of electricity."""
    nodes: Annotated[dict[Text, Node], Field(min_length=1, max_length=MAX_NODES)]
    """The nodes, by name."""
    controlled: Text | None = Field(default=None, validate_default=True)
    """The node that the plant and the limits act on; needed if there are several."""
    links: tuple[Link, ...] = ()
    """The links."""

    @field_validator("nodes")
    @classmethod
    def _fold_names(cls, nodes: dict[str, Node]) -> dict[str, Node]:
        folded = {name.lower(): node for name, node in nodes.items()}
        if OUTDOOR in folded or len(folded) < len(nodes):
            raise ValueError(f"a node is named {OUTDOOR} or has another's name; rename it")
        return folded

    @field_validator("controlled")
    @classmethod
    def _is_a_node(cls, name: str | None, info: ValidationInfo) -> str | None:
        nodes = list(info.data.get("nodes", ()))
        if name is None and len(nodes) == 1:
            return nodes[0]
        if nodes and (name or "").lower() not in nodes:
            problem = f"{quoted(name)} is not a node" if name else "missing"
            raise ValueError(f"{problem}; choose from {listed(nodes)}")
        return name and name.lower()

    @field_validator("links")
    @classmethod
    def _join_nodes(cls, links: tuple[Link, ...], info: ValidationInfo) -> tuple[Link, ...]:
        names = [*info.data.get("nodes", ()), OUTDOOR]
        ends = [(link.between[0].lower(), link.between[1].lower()) for link in links]
        for number, (first, second) in enumerate(ends, 1):
            if "nodes" in info.data and (first == second or not {first, second} <= set(names)):
                raise ValueError(f"link {number} joins {listed([first, second])}; choose two of {listed(names)}")
        return tuple(link.model_copy(update={"between": end}) for link, end in zip(links, ends, strict=True))


class Custom(BuildingSection):
    """What a plan keeps of a user's own `ThermalModel`. The equations are never saved."""

    model: Literal["custom"]
    name: Text
    initial_c: Annotated[dict[Text, Number], Field(min_length=1, max_length=MAX_NODES)]
    equations: Any = Field(default=None, exclude=True)


def describe(equations: Any) -> dict[str, Any]:
    """A user's own model as a `building` section."""
    attributes = {key: getattr(equations, key, None) for key in ("mode", "max_power_kw", "initial_c")}
    return {"model": "custom", "name": type(equations).__name__, "equations": equations, **attributes}


def _model_of(building: Any) -> str:
    if isinstance(building, Section):
        building = dict(building)
    given = {str(key).lower(): value for key, value in building.items()} if isinstance(building, Mapping) else {}
    name = keyword(given.get("model") or ("rc_network" if "nodes" in given else "one_node"))
    return f"<{name}>"


Building = Annotated[
    Annotated[OneNode, Tag("<one_node>")]
    | Annotated[RcNetwork, Tag("<rc_network>")]
    | Annotated[Custom, Tag("<custom>")],
    Discriminator(
        _model_of,
        custom_error_type="fault",
        custom_error_message="its model is unknown; set building.model to one_node or rc_network",
    ),
]
