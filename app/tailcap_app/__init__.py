"""The service around the risk library: its HTTP API, store, queue client and command line."""
