"""Real servers for tests and benchmarks, on loopback and private sockets."""

from tests.support.books import loan_book
from tests.support.service import Service, until

__all__ = ["Service", "loan_book", "until"]
