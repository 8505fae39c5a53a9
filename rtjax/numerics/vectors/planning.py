"""The order of a graph's work: which nodes share a loop, and which are kept in memory, and until when."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import pairwise
from operator import itemgetter

from rtjax.numerics.vectors.graph import Operation, Scan

# The entries of a node that takes no loop; and the same in a scan that holds no other.
MOST_UNROLLED, MOST_UNROLLED_DAILY = 4, 32
PASSIVE = "argument", "constant", "carried", "final"  # which no step computes

Unit = Operation | Scan
Step = Operation | Scan | tuple[Operation, ...]  # the last is a loop over the entries of these nodes


def turns_of(node: Operation) -> int:
    """Of a loop that would compute it."""
    return node.inputs[0].numbers.size if node.name in ("total", "stacked") else node.numbers.size


def _needed(results: Iterable[Operation]) -> list[Operation]:
    found, waiting = dict[Operation, None](), list(results)
    while waiting:
        if (node := waiting.pop()) not in found:
            found[node] = None
            waiting += (source for entries in node.inputs for source in entries.sources)
    return [node for node in found if node.numbers.size]


def _units(reader: Operation, source: Operation) -> tuple[Unit, Unit]:
    """What stands for each among the steps of the innermost scan that holds both."""
    paths = ((*x.scan.outer, x.scan, x) for x in (reader, source))
    return next((pair for pair in zip(*paths, strict=False) if pair[0] is not pair[1]), (reader, source))


class Plan:
    """Of the work that leads to these ``results``: the ``steps`` of each scan, and the nodes that are ``stored``."""

    def __init__(self, results: list[Operation]) -> None:
        self.nodes = _needed(results)
        self._outer = {scan for node in self.nodes for scan in node.scan.outer}
        edges = [
            (node, entries, source) for node in self.nodes for entries in node.inputs for source in entries.sources
        ]
        # By unit, those that it reads, and whether each of its entries reads only the same one of theirs.
        self._reads = defaultdict[Unit, dict[Unit, bool]](dict)
        units, readers = defaultdict[Scan, dict[Unit, None]](dict), defaultdict[Operation, list[Unit]](list)
        for node in self.nodes:
            scans = *node.scan.outer, node.scan
            for outer, inner in pairwise(scans):
                units[outer][inner] = None
            units[node.scan][node] = None
        for node, entries, source in edges:
            reader, read = _units(node, source)
            readers[source].append(reader)
            if node.name != "carried" or reader is not node:  # a state's next value is read after all the steps
                self._reads[reader][read] = self._reads[reader].get(read, True) and entries.whole is read
        self.steps = {scan: self._ordered(list(own)) for scan, own in units.items()}
        step_of = {x: (k, step) for own in self.steps.values() for k, step in enumerate(own) for x in members(step)}

        self.stored = {*results, *(x for x in self.nodes if x.name in ("argument", "carried", "stacked"))}
        for node, entries, source in edges:
            is_indexed = not entries.is_one and (node.name == "taken" or self.is_rolled(node))
            is_whole_loop = self.is_rolled(source) and source.name not in ("total", "constant")
            if (is_indexed or is_whole_loop) and (node not in step_of or step_of.get(source) != step_of[node]):
                self.stored.add(source)
        self.freed = defaultdict[Step, list[Operation]](list)  # after each step
        for node in self.nodes:
            if node in self.stored and node not in results and all(x in step_of for x in (node, *readers[node])):
                self.freed[max((step_of[x] for x in readers[node]), key=itemgetter(0))[1]].append(node)

    def is_rolled(self, node: Operation) -> bool:
        """Whether it takes a loop. A day's few entries stay in registers, but elsewhere they only lengthen the code."""
        return (
            turns_of(node) > (MOST_UNROLLED if node.scan in self._outer else MOST_UNROLLED_DAILY)
            or node.name == "total"
        )

    def _ordered(self, units: list[Unit]) -> list[Step]:
        """From the last step back, so that each value is made late. Long loops wait, and so gather the most."""
        waiting = Counter(read for unit in units for read in self._reads[unit])
        ready, steps = defaultdict[int, list[Unit]](list), list[Step]()

        def make_ready(unit: Unit) -> None:
            is_loop = isinstance(unit, Operation) and unit.name not in PASSIVE and self.is_rolled(unit)
            ready[turns_of(unit) if isinstance(unit, Operation) and is_loop else 0].append(unit)

        for unit in units:
            if not waiting[unit]:
                make_ready(unit)
        while counts := [turns for turns, own in ready.items() if own]:
            turns, joined, apart, later = min(counts), [], set(), []
            while ready[turns]:
                joined.append(unit := ready[turns].pop())
                for read, is_aligned in self._reads[unit].items():
                    waiting[read] -= 1
                    if turns and not is_aligned:
                        apart.add(read)
                    if not waiting[read]:
                        later.append(read) if read in apart else make_ready(read)
            for unit in later:
                make_ready(unit)
            nodes = [x for x in joined if isinstance(x, Scan) or x.name not in PASSIVE]
            steps += [tuple(x for x in reversed(nodes) if isinstance(x, Operation))] if turns else nodes
        return steps[::-1]


def members(step: Step) -> tuple[Unit, ...]:
    """What it computes."""
    return step if isinstance(step, tuple) else (step,)
