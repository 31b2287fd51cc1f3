"""The dashboard: pages that hold no data, and so need no key. Their scripts fetch everything from /v1."""

from tailcap_app.dashboard.pages import router

__all__ = ["router"]
