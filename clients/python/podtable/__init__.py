"""A client for the podtable sidecar in this pod. `podtable.aio` has the same classes for asyncio."""

from ._values import NEVER, Change, Changes, Delivery, Entry, Error, Lookup, Message
from .sync import CachedTable, Client, Queue, Table, Topic, Transaction

__all__ = [
    "NEVER",
    "CachedTable",
    "Change",
    "Changes",
    "Client",
    "Delivery",
    "Entry",
    "Error",
    "Lookup",
    "Message",
    "Queue",
    "Table",
    "Topic",
    "Transaction",
]
