"""Time calls of an engine with whichever version of the package is on the path.

`beside` runs this as a script. It prints the seconds of each job on its input: one byte, then a pickle.
"""

import pickle
import sys
import time
import warnings

import mususie_ppl as ms

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    while sys.stdin.buffer.read(1):
        engine, X, y, prior, options = pickle.load(sys.stdin.buffer)
        began = time.perf_counter()
        getattr(ms, engine)(ms.Tasks(X, y), ms.Prior(**prior), **options)
        print(time.perf_counter() - began, flush=True)
