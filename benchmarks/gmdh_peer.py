"""Fits with the gmdh package: gmdh_peer.py FILE.npz KIND KEEP. It prints seconds and predictions.

The package crashes under numpy 2, so this runs in an environment of its own.
"""

import json
import os
import sys
import time

import gmdh
import numpy as np

if __name__ == "__main__":
    data, model = dict(np.load(sys.argv[1])), getattr(gmdh, sys.argv[2])()
    options = {
        "k_best": int(sys.argv[3]),
        "test_size": 0.5,
        "n_jobs": os.cpu_count(),
    }
    started = time.perf_counter()
    model.fit(data["inputs"], data["target"], **options)
    print(json.dumps([time.perf_counter() - started, model.predict(data["fresh"]).tolist()]))
