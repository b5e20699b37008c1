"""The messages and their topics."""

from gridflock.messages import admin, chargers, devices, ev, grid, needs, planning, records, regulation
from gridflock.messages.base import Message

KINDS: tuple[type[Message], ...] = tuple(
    kind
    for module in (regulation, chargers, ev, grid, planning, records, admin, needs, devices)
    for kind in vars(module).values()
    if isinstance(kind, type)
    and issubclass(kind, Message)
    and kind.__module__ == module.__name__
    and hasattr(kind, "TOPIC")
)
"""Every message that has a topic. The codec, the permissions and the AsyncAPI document come from this."""
