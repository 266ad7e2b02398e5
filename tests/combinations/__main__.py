"""python -m tests.combinations FIRST COUNT [PROPERTY ...]: try that many draws, and list failures.

Each draw gets the first property, and one of the further ones in turn. A failure is printed with
the fewest features that keep it; give such a name in place of FIRST COUNT to see its traceback.
"""

import sys
import time
import traceback
import warnings
from collections import Counter

from codesign import InputWarning
from tests.combinations import properties
from tests.combinations.features import ALWAYS, FEATURES, Draw, draw

TURNS = 32  # of which each further property has a share by how quick it is
SHARES = dict(zip(properties.FURTHER, (3, 1, 3, 1), strict=True))


def failure(holds, drawn):
    try:
        holds(drawn)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return f"{place.name}:{place.lineno}", f"{type(error).__name__} {error}"[:420]
    return None


def reduced(holds, drawn, place):
    for name in reversed(drawn.features):
        fewer = drawn._replace(features=tuple(each for each in drawn.features if each != name))
        needed = any(name in FEATURES[each].needs for each in fewer.features)
        if not (needed or FEATURES[name].group in ALWAYS):
            drawn = fewer if (failure(holds, fewer) or [None])[0] == place else drawn
    return drawn


def main(first, *rest):
    warnings.simplefilter("ignore", InputWarning)
    warnings.simplefilter("error", RuntimeWarning)
    if not first.isdigit():
        seed, *features = first.split("-")
        return getattr(properties, rest[0])(Draw(int(seed), tuple(features)))
    turns = [holds for holds, share in SHARES.items() for _ in range(share)]
    runs, failures, seconds = Counter(), Counter(), Counter()
    for seed in range(int(first), int(first) + int(rest[0])):
        usual = [properties.each_case_is_the_loop_posed_by_hand, *turns[seed % TURNS :][:1]]
        for holds in [getattr(properties, name) for name in rest[1:]] or usual:
            start, name = time.process_time(), holds.__name__
            drawn = draw(seed, most=properties.FURTHER.get(holds, 12))
            found = failure(holds, drawn)
            runs[name] += 1
            seconds[name] += time.process_time() - start
            if found:
                failures[name] += 1
                print(reduced(holds, drawn, found[0]), name, *found, flush=True)
    for name, count in runs.items():
        print(f"{name}: {failures[name]} of {count} failed, in {seconds[name]:.0f} s", flush=True)
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
