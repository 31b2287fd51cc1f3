"""With this folder on PYTHONPATH, a service has one more kind of job. These are the two lines that a real kind adds."""

import sys

if "tailcap_app.server" in sys.orig_argv:
    import squares_api

    from tailcap_app.jobs.kinds import KINDS

    KINDS["squares"] = squares_api.KIND

if "tailcap_worker.process" in sys.orig_argv:
    import squares_work

    from tailcap_worker.kinds import WORK

    WORK["squares"] = squares_work.Squares
