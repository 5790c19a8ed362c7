"""`python -m benchmarks [WORD ...]` runs those whose names hold one of the words, or all but the soak."""

import os
import sys
import warnings

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

from benchmarks import (
    calibration,
    errors,
    finite_differences,
    hedging,
    measures,
    monte_carlo,
    own_paths,
    release,
    scheduling,
    soak,
    whole_runs,
)
from pipeline.errors import InputWarning

BENCHMARKS = (
    *(hedging.target, calibration.heston_fit, finite_differences.two_factors),
    *(monte_carlo.speed, monte_carlo.variance, monte_carlo.numeraire, monte_carlo.groups, monte_carlo.heston),
    *(finite_differences.speed, finite_differences.time_to_tolerance, finite_differences.optimal),
    *(own_paths.against_the_release, own_paths.large_pool, release.first_demo),
    *(whole_runs.field_benchmark, whole_runs.a_million_policies, whole_runs.memory, scheduling.measure),
    *(measures.closed_forms, measures.further_measures, measures.costs),
    *(release.unused_features, release.segments, errors.book_gamma),
    *(errors.study, errors.second_factors, own_paths.study, hedging.single_policies),
)
ON_REQUEST = (soak.thirty_nights,)  # which gives no figure

if __name__ == "__main__":
    warnings.simplefilter("ignore", InputWarning)
    for benchmark in BENCHMARKS + ON_REQUEST * bool(sys.argv[1:]):
        name = f"{benchmark.__module__.removeprefix('benchmarks.')}.{benchmark.__name__}"
        if not sys.argv[1:] or any(word in name for word in sys.argv[1:]):
            print(f"\n{name}", flush=True)
            for label, figure in benchmark():
                print(f"  {label:<80} {figure}", flush=True)
