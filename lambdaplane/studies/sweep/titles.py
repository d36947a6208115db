"""What a figure calls a scenario's keys."""

from lambdaplane.scenarios.keys import all_keys

#: The keys whose own words would not do.
_TITLES = {
    "network.wavelengths": "Wavelengths per fibre",
    "network.slots": "Slots per fibre",
    "network.guard": "Guard slots",
    "network.default_km": "Default link length",
    "traffic.load": "Offered load",
    "traffic.holding": "Mean holding time",
    "traffic.rate": "Bit rate",
    "traffic.warmup": "Warm-up arrivals",
    "traffic.model": "Traffic model",
    "traffic.mix": "Mix of classes",
    "traffic.max_unavailability": "Unavailability limit",
    "provisioning.routes": "Candidate routes",
    "provisioning.metric": "Routing metric",
    "provisioning.computed_by": "Routes computed by",
    "consolidation.every": "Arrivals between consolidations",
    "consolidation.max_moves": "Most moves in a plan",
    "consolidation.window": "Steps under way at once",
    "signalling.refresh": "Refresh period",
    "signalling.hello": "Hello interval",
    "signalling.retransmit": "First retransmission interval",
    "link_state.period": "Time between advertisements",
    "link_state.threshold": "Changes per advertisement",
    "link_state.min_interval": "Least time between LSAs",
    "delays.bandwidth": "Control channel bandwidth",
    "delays.buffer": "Messages in a buffer",
    "delays.queueing": "Queueing",
    "faults.loss": "Message loss probability",
    "faults.duplicate": "Message duplication probability",
    "faults.reorder": "Message reordering probability",
    "faults.corrupt": "Message corruption probability",
    "faults.repair_time": "Mean time to repair",
}
_FORMS = dict.fromkeys(["network", "traffic", "provisioning", "signalling", "recovery", "faults"], "{}")
_FORMS |= {"delays": "{} delay", "link_state": "link-state {}"}


def words_for(key: str) -> str:
    """A key in words, such as "Offered load"."""
    section, _, name = key.partition(".")
    words = _FORMS.get(section, f"{section} {{}}").format(name.replace("_", " ").replace(".", ", ")).strip()
    return _TITLES.get(key) or words[:1].upper() + words[1:]


def unit_of(key: str) -> str:
    """The unit of a key's values, or ""."""
    kind = next((field.type for name, field in all_keys() if name == key), None)
    return str((getattr(kind, "extra", None) or {}).get("unit", ""))
