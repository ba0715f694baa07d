from .cached import CachedTable
from .client import Client
from .queue import Queue
from .table import Table
from .topic import Topic
from .transaction import Transaction

__all__ = ["CachedTable", "Client", "Queue", "Table", "Topic", "Transaction"]
