"""Alembic revisions of the store. `tailcap migrate` applies them."""
