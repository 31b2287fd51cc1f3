"""A second look at a calculated book's tail, whichever method ran: for its drivers, and to keep for quotes."""
