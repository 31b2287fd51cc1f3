"""A synthetic loan book of any size."""

import numpy as np
import pyarrow as pa
import pyarrow.csv


def loan_book(positions=200, seed=0):
    """CSV of loans in five sectors, on one factor."""
    random = np.random.default_rng(seed)
    columns = {
        "id": np.char.add("L", np.arange(positions).astype(str)),
        "ead": random.lognormal(11, 0.7, positions).round(2),
        "pd": random.uniform(0.002, 0.03, positions).round(5),
        "lgd": random.uniform(0.2, 0.7, positions).round(2),
        "r2": random.uniform(0.1, 0.3, positions).round(3),
        "sector": random.choice(["Retail", "Energy", "Transport", "Property", "Health"], positions),
    }
    text = pa.BufferOutputStream()
    pyarrow.csv.write_csv(pa.table(columns), text)
    return text.getvalue().to_pybytes()
