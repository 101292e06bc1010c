"""The law on many more cases: `python -m tests.law.long 500`, or from a later one, `... 500 2000`.

It prints each case that is not plainly right, and fails if any is wrong in silence.
"""

import sys
from collections import Counter

from tests.law.cases import METHODS, case
from tests.law.verdict import declare, faults

if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), 0)[:2]
    tally = {method: Counter() for method in METHODS}
    for number in range(first, first + count):
        made = case(number)
        fields, said = declare(made, realizations=200)
        if not said and (found := faults(made, fields)):
            said = f"SILENT: {'; '.join(found)}"
        tally[METHODS[number % len(METHODS)]][said.split(":")[0] or "right"] += 1
        if said:
            print(f"{made.label}\n    {said}", flush=True)
    for method, outcomes in tally.items():
        print(f"{method}: {dict(sorted(outcomes.items()))}")
    sys.exit(any(outcomes["SILENT"] for outcomes in tally.values()))
