"""``python -m validation``."""

import os
import sys

if __name__ == "__main__":
    # Libraries read these as they load, so they are set before anything is imported.
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    from validation.command import main

    sys.exit(main(sys.argv[1:]))
