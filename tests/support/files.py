"""Recordings written for tests."""

import numpy as np


def write_csv(path, samples):
    rows = np.column_stack([samples.time_s, samples.xyz_g])
    np.savetxt(
        path, rows, fmt=["%.6f", "%.9g", "%.9g", "%.9g"], delimiter=",", header="time,x,y,z", comments=""
    )
    return path
