"""What a datagram would be on the wire, without encoding it. A property test holds `size` to the codec."""

from typing import cast

from lambdaplane.wire.ip import MTU
from lambdaplane.wire.labels import PLAIN, LabelSpace
from lambdaplane.wire.rsvp.label_sets import form
from lambdaplane.wire.rsvp.messages import (
    Ack,
    Datagram,
    Hello,
    Notify,
    Packet,
    Path,
    PathErr,
    PathTear,
    RecoveryPath,
    Resv,
    ResvErr,
    ResvTear,
    Role,
    Srefresh,
)

HEADER = 8
IDENTIFIER = 12  # A MESSAGE_ID, or an acknowledgement of one.

# Objects, in bytes with their headers.
_WORD = 8  # TIME_VALUES, STYLE, LABEL_REQUEST, NOTIFY_REQUEST, ADMIN_STATUS, CAPABILITY, or a wavelength.
_SESSION = 16
_HOP = 24  # With its IF_INDEX TLV.
_ERROR = _PROTECTION = _ASSOCIATION = _FILTER = _HELLO = _RESTART_CAP = 12
_SENDER = _FLOW = 12 + 36  # SENDER_TEMPLATE and SENDER_TSPEC, or FLOWSPEC and FILTER_SPEC.
_FLEXI_TRAFFIC = 8 - 36  # What the flexible grid adds to a SENDER_TSPEC or a FLOWSPEC,
_FLEXI_LABEL = 4  # and to a label.
_PRIVATE_PATH = 16
_PRIVATE_ROUND = _INTERFACE_TLV = _FLOAT_TLV = 12
_EMPTY_ROUTE = _EMPTY_TLV = 4
_EMPTY_LIST = 8  # SESSION_ATTRIBUTE or MESSAGE_ID_LIST.

# Messages, without their optional objects and the entries of their lists.
_PATH = (HEADER + _SESSION + _HOP + _PROTECTION + _SENDER) + (3 * _WORD + 2 * _EMPTY_ROUTE + _EMPTY_LIST)
_RESV = HEADER + _SESSION + _HOP + _FLOW + 4 * _WORD
_PATH_ERR = HEADER + _SESSION + _ERROR + _SENDER
_RESV_ERR = HEADER + _SESSION + _HOP + _ERROR + _FLOW + 2 * _WORD
_PATH_TEAR = HEADER + _SESSION + _HOP + _SENDER
_FIXED: dict[type, int] = {
    Ack: HEADER,
    ResvTear: HEADER + _SESSION + _HOP + _WORD + _FILTER,
    Hello: HEADER + _HELLO + _RESTART_CAP + _WORD,
}

#: The most entries with which a message still fits the MTU.
KEYS_PER_NOTIFY = (MTU - HEADER - IDENTIFIER - _ERROR - _INTERFACE_TLV) // (_SESSION + _SENDER)

_UNPROTECTED, _STANDBY = Role.UNPROTECTED, Role.STANDBY  # Looking up an enum's member is slow.


def size(datagram: Datagram, label_list: bool = False, space: LabelSpace = PLAIN) -> int:
    """Return the number of RSVP bytes, without IP or MQTT framing. The options are those of `encode`."""
    if not isinstance(datagram, Packet):  # A test that succeeds is much the quicker.
        return HEADER + sum([size(packet, label_list, space) for packet in datagram.packets])
    total = IDENTIFIER if datagram.id else 0
    if datagram.acks:
        total += IDENTIFIER * len(datagram.acks)
    if datagram.nacks:
        total += IDENTIFIER * len(datagram.nacks)
    message = datagram.message
    if type(message) in _FIXED:
        return total + _FIXED[type(message)]
    if type(message) is Path:
        return total + _path_size(message, label_list, space)
    if type(message) is Resv:
        if message.deleting:
            total += _WORD
        if message.slot_width:
            total += _FLEXI_TRAFFIC + _FLEXI_LABEL
        return total + (_RESV if message.activated is None else _RESV + _PROTECTION + _PRIVATE_ROUND)
    if type(message) is PathTear:
        return total + _PATH_TEAR + (_FLEXI_TRAFFIC if message.slot_width else 0)
    if type(message) is ResvErr:
        return total + _RESV_ERR + (_FLEXI_TRAFFIC + _FLEXI_LABEL if message.slot_width else 0)
    if type(message) is PathErr:
        total += _FLEXI_TRAFFIC if message.slot_width else 0
        total += 0 if message.toward is None else _INTERFACE_TLV
        return total + (_PATH_ERR if message.round is None else _PATH_ERR + _PRIVATE_ROUND)
    if type(message) is Srefresh:
        return total + HEADER + _EMPTY_LIST + 4 * len(message.ids)
    if type(message) is Notify:
        total += _FLEXI_TRAFFIC * len(message.slot_widths)
        total += 0 if message.toward is None else _INTERFACE_TLV
        return total + HEADER + _ERROR + (_SESSION + _SENDER) * len(message.keys)
    return total + _path_size(cast("RecoveryPath", message).path, label_list, space)


def has_private_object(path: Path) -> bool:
    """Whether a Path says anything that the RFCs have no object for. A plain working leg's does not."""
    return bool(path.working or path.floor or path.round or path.costs or path.dedicated or path.working_risk)


def _path_size(path: Path, label_list: bool, space: LabelSpace) -> int:
    total = _PATH + 8 * len(path.route) + _padded(len(path.name.encode()))
    label, flexible = _WORD, path.slot_width > 0
    if flexible:
        total += _FLEXI_TRAFFIC
        label += _FLEXI_LABEL
    total += form(path.labels, flexible, space, label_list, bool(path.costs))[0]
    if path.partner or path.role is not _UNPROTECTED:
        total += _ASSOCIATION
    if has_private_object(path):
        total += _PRIVATE_PATH
        if path.working:
            nodes = len(path.working)
            total += _EMPTY_ROUTE + 8 * nodes if path.role is _STANDBY else _EMPTY_TLV + 4 * nodes
        if path.working_risk:
            total += _FLOAT_TLV
        if path.costs:
            total += _EMPTY_TLV + _padded(2 * len(path.costs))
    if path.bidirectional:
        total += label
    if path.probe or path.deleting:
        total += _WORD
    if path.suggested_label is not None:
        total += label
    if path.recovery_label is not None:
        total += label
    return total


def _padded(count: int) -> int:
    return count + -count % 4
