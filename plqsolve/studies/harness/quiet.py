"""Keep warnings out of a study's output. Each run is judged by its result."""

import warnings

from plqsolve._threads import one_at_a_time

quietly = one_at_a_time(lambda: warnings.catch_warnings(action="ignore"))
