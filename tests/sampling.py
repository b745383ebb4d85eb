"""Which cases of a long sweep the default run takes."""

import math
import zlib


def covering_sample(parameters_by_case, one_in, seed):
    """Return one case in so many, and as many more as it takes for every value to occur."""
    values = {
        case: {(name, repr(value)) for name, value in parameters.items()}
        for case, parameters in parameters_by_case.items()
    }
    others = sorted(values, key=lambda case: zlib.crc32(f"{seed} {case}".encode()))
    missing, sample = set().union(*values.values()), set()
    while missing or len(sample) < math.ceil(len(values) / one_in):
        case = max(others, key=lambda case: len(values[case] & missing))
        others.remove(case)
        sample.add(case)
        missing -= values[case]
    return sample
