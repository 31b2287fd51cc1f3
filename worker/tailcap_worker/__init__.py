"""The processes that calculate: workers, the supervisor that keeps them alive, and the reconciler."""
