"""Reads the request for a connectivity service. A constraint that would not be kept is refused by name."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct, field

from lambdaplane.errors import InputError
from lambdaplane.files.names import quoted
from lambdaplane.live.tapi.names import PROTECTION_TYPES, SERVICE, Uuids, is_service
from lambdaplane.live.tapi.spectrum import SPECTRA
from lambdaplane.network.grid import MAX_GBPS
from lambdaplane.network.state import Demand, Protection
from lambdaplane.network.topology import Topology
from lambdaplane.scenarios.schema import Scenario

_Layer = Literal["PHOTONIC_MEDIA"]
_PER_SECOND = {"TBPS": 10**12, "GBPS": 10**9, "MBPS": 10**6, "KBPS": 10**3}
_MHZ = {"GHz": 1000, "MHz": 1}
_PROTECTIONS: dict[str, Protection] = {name: kind for kind, name in PROTECTION_TYPES.items()}


class _Member(Struct, frozen=True, rename="kebab", forbid_unknown_fields=True):
    pass


class _Size(_Member, frozen=True):
    value: Annotated[float, Meta(gt=0, le=2.0**64)]
    unit: Literal["TBPS", "GBPS", "MBPS", "KBPS", "GHz", "MHz"]


class _Capacity(_Member, frozen=True):
    total_size: _Size


class _Labelled(_Member, frozen=True, kw_only=True):
    """What a service, its constraint or its end point may carry, and that changes nothing."""

    name: list[Any] | None = None
    administrative_state: Literal["UNLOCKED"] | None = None
    layer_protocol_name: _Layer | None = None
    layer_protocol_qualifier: str | None = None


class _Constraint(_Labelled, frozen=True, kw_only=True):
    requested_capacity: _Capacity | None = None
    connectivity_direction: Literal["BIDIRECTIONAL", "UNIDIRECTIONAL"] | None = None
    service_layer: _Layer | None = None
    service_type: Literal["POINT_TO_POINT_CONNECTIVITY"] | None = None


class _Resilience(_Member, frozen=True):
    protection_type: str | None = None


class _Reference(_Member, frozen=True):
    service_interface_point_uuid: str


class _EndPoint(_Labelled, frozen=True):
    service_interface_point: _Reference
    local_id: str | int | None = None
    direction: Literal["BIDIRECTIONAL", "INPUT", "OUTPUT"] | None = None
    role: Literal["SYMMETRIC"] | None = None
    misspelt_direction: str | None = field(default=None, name="direction:")  # TeraFlowSDN sends it.


class Service(_Constraint, frozen=True):
    """A connectivity service, as a client asks for it."""

    uuid: str
    end_point: tuple[_EndPoint, _EndPoint]
    resilience_type: _Resilience = _Resilience()
    connectivity_constraint: _Constraint = _Constraint()  # TeraFlowSDN nests what TAPI 2.1.3 does not.
    route_objective_function: str | None = None  # The scenario's policy decides all the same.


class _Body(_Member, frozen=True):
    services: tuple[Service] = field(name=SERVICE)


def read_service(body: bytes) -> Service:
    """The one service in the body of a POST. A number may be written as a string."""
    try:
        (service,) = msgspec.json.decode(body, type=_Body, strict=False).services
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is no connectivity service that can be served here: {error}") from None
    if not is_service(service.uuid.lower()):
        raise InputError(f"the uuid {quoted(service.uuid)} does not have the form of RFC 4122")
    return service


def demand_for(service: Service, scenario: Scenario, topology: Topology) -> Demand:
    """The demand that serves a service, with the scenario's settings for whatever it leaves open."""
    nested = service.connectivity_constraint
    directions = [service.connectivity_direction, nested.connectivity_direction]
    directions_of_ends = [end.direction for end in service.end_point]
    if "BIDIRECTIONAL" in [*directions, *directions_of_ends] and not scenario.network.bidirectional:
        raise InputError("a BIDIRECTIONAL service needs a network with network.bidirectional = true")
    source, target = _ends(service, Uuids(scenario.network.name, topology))
    protection = _protection(service.resilience_type.protection_type) or scenario.traffic.protection
    gbps = _gbps(service.requested_capacity or nested.requested_capacity, scenario)
    requirement = scenario.traffic.max_unavailability
    return Demand(service.uuid.lower(), source, target, protection, requirement, gbps=gbps)


def _ends(service: Service, uuids: Uuids) -> list[str]:
    """The source and the target: in the order given, unless their directions say otherwise."""
    first, second = service.end_point
    if first.direction == second.direction and first.direction in ("INPUT", "OUTPUT"):
        raise InputError(f"both end points have the direction {first.direction}")
    if first.direction == "OUTPUT" or second.direction == "INPUT":
        first, second = second, first
    nodes = {uuid: node for node, uuid in uuids.interface_points.items()}
    points = [end.service_interface_point.service_interface_point_uuid.lower() for end in (first, second)]
    for point in points:
        if point not in nodes:
            raise InputError(f"no service interface point has the uuid {quoted(point)}")
    if points[0] == points[1]:
        raise InputError("both end points name the same service interface point")
    return [nodes[point] for point in points]


def _protection(name: str | None) -> Protection | None:
    if name == "NO_PROTECTION":  # As later versions spell it.
        return "none"
    if name is not None and name not in _PROTECTIONS:
        raise InputError(f"the protection-type {quoted(name)} is not one of {', '.join(_PROTECTIONS)}")
    return _PROTECTIONS.get(name or "")


def _gbps(capacity: _Capacity | None, scenario: Scenario) -> float | None:
    size = capacity.total_size if capacity else None
    if scenario.network.grid == "fixed":  # A wavelength carries any rate.
        if size and size.value * _MHZ.get(size.unit, 0) > (width := SPECTRA["fixed"].slot):
            raise InputError(f"the requested-capacity is more than one wavelength of {width // 1000} GHz")
        return None
    if size is None:
        if scenario.usual_gbps is None:
            raise InputError("this network's traffic.rate is not one number, so give a requested-capacity")
        return scenario.usual_gbps
    if size.unit in _MHZ:
        raise InputError("a leg's width follows from its route, so give the requested-capacity in GBPS")
    if not 1e-6 <= (gbps := size.value * _PER_SECOND[size.unit] / 1e9) <= MAX_GBPS:
        raise InputError(f"the requested-capacity must be from 1 KBPS to {MAX_GBPS:,.0f} GBPS")
    return gbps
