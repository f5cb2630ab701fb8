"""The wire protocol, host side. docs/protocol.md specifies it, and firmware/ holds the board side."""

from dmactl.firmware_interface.framing import OVERHEAD, Decoder, Message, encode
from dmactl.firmware_interface.link import Link, NoReplyError
from dmactl.firmware_interface.messages import (
    DIGEST_BYTES,
    LONGEST_MESSAGE,
    SIMULATED,
    SPAN,
    UNCHECKED_DACS,
    WATCHDOG,
    BoardInfo,
    Origin,
    Request,
    Status,
    bias_bodies,
    code_type,
    digest,
    printable,
    read_spans,
)
