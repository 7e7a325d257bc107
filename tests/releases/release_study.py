"""The study that the programs of all releases use."""

import numpy as np
import pandas as pd

N, P = 120, 8
RNG = np.random.default_rng(0)
X = RNG.binomial(2, 0.4, (N, P)).astype(float)
Y = X[:, 1] - X[:, 4] + 0.3 * RNG.normal(size=N)
NAMES, GENES = [f"rs{j}" for j in range(P)], np.arange(P) // 2
PEOPLE = pd.DataFrame(
    {"FID": [f"f{i // 2}" for i in range(N)], "IID": [f"s{i}" for i in range(N)]}
).assign(y=Y, ill=1 + (Y > 0), age=RNG.integers(20, 70, N), site=RNG.integers(1, 3, N))
READING = "--layer X --samples-in columns --missing -1 --decimal ,"
CLUSTER = """--workers 1 --threads 1 --memory-limit 1GB --scheduler s.json
    --dashboard-address 127.0.0.1:0 --worker-timeout 5"""


def follows_y(index):
    return np.corrcoef(np.ravel(index), Y)[0, 1] > 0.85
