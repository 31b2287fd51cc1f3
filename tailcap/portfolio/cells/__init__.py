"""The cells of any table: its headers, the rows that are wanted, numbers, dates, and the faults in them."""
