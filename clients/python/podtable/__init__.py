"""A client for the podtable sidecar in this pod. `podtable.aio` has the same classes for asyncio."""

from ._values import Change, Changes, Delivery, Entry, Error, Message
from .sync import CachedTable, Client, Queue, Table, Topic, Transaction

__all__ = [
    "CachedTable",
    "Change",
    "Changes",
    "Client",
    "Delivery",
    "Entry",
    "Error",
    "Message",
    "Queue",
    "Table",
    "Topic",
    "Transaction",
]
