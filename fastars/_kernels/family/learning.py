"""One draw at a time, while the tree learns. A leaf is split once it has wasted what a proof costs."""

from math import inf, isnan, nan

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, floats_at, viewer
from ..hull.evaluation import tick
from ..points.interpreter import evaluate_difference
from ..tape.inline_math import inline_log
from ..tape.intervals import LARGEST
from ..tape.steps import Program
from .guards import check_box, is_contradiction, is_plainly_within, needs_evaluation, report
from .lookup import follow_drift, lay_axes, leaf_of, place_cut, update_index
from .proposals import ask, holds, propose, step_down
from .proving import prove_box
from .state import MOST_RECTANGLES, Box, Drawer, Rectangle, Tree

_MOST_TRIES = 300  # then a proof of the row's own is cheaper
_ENCLOSURE = 6.0  # its cost, in evaluations of one proposal
_UNAVOIDABLE = 0.2  # evaluations for each draw that are due to the rectangles, which no split spares
_MARGIN = 0.1  # by which a range grows beyond a new row
# If a leaf wants a split within the first third of the sample, each half will want one too by its end. So it is cut in
# four at once, which spares the proofs for the halves.
_EARLY_PART = 3
_DEEPEST, _MOST_HOPELESS = 200, 16
_program_at = viewer(Program)


@kernel
def _try_box(tree: Tree, drawer: Drawer, box: Box, row: int, tries: int) -> tuple[float, int]:
    """A draw or NaN, and the evaluations that it took."""
    counts = drawer.counts
    for wasted in range(tries):
        x, j, height = propose(tree, drawer, box, row)
        counts.proposals += 1
        rectangle = tree.rectangles[j]
        if not needs_evaluation(height, rectangle.squeeze) or isnan(x):
            counts.squeezed += not isnan(x)
            return x, wasted
        counts.evaluations += 2
        level = inline_log(height) + rectangle.high  # first, so that the processor has it ready
        difference = evaluate_difference(_program_at(drawer.program), x, box.anchor, row)
        if not is_plainly_within(difference - rectangle.high, rectangle.squeeze):
            difference = _look_closer(tree, drawer, rectangle, x, box.anchor, row, difference)
            if not difference < inf:
                return nan, wasted + 1
        if level <= difference:
            return x, wasted + 1
    return nan, tries


@entry
def _look_closer(
    tree: Tree, drawer: Drawer, rectangle: Rectangle, x: float, anchor: float, row: int, difference: float
) -> float:
    """Gives the difference to go on with."""
    if is_contradiction(difference - rectangle.high, rectangle.squeeze, tree.proof.policy.contradiction):
        report(drawer, rectangle, x, anchor, row)
    return difference if difference < inf else ask(drawer, x, anchor, row)


@kernel
def draw_known(tree: Tree, drawer: Drawer, row: int, weight: float) -> float:
    """NaN if the row has no box that serves. Its leaf is charged as for `weight` rows."""
    at = leaf_of(tree, row)
    leaf, x, wasted = tree.branches[at], nan, 0
    if holds(tree, tree.spans, leaf.box, row):
        x, wasted = _try_box(tree, drawer, tree.boxes[leaf.box], row, _MOST_TRIES)
    elif not take_in(tree, at, row):
        return nan
    leaf.debt = max(leaf.debt + weight * (tree.price * _ENCLOSURE / 2 if isnan(x) else wasted - _UNAVOIDABLE), -99.0)
    if leaf.debt > tree.price * _ENCLOSURE:
        _improve(tree, drawer, at, row)
    return x


@entry
def take_in(tree: Tree, at: int, row: int) -> bool:
    """Widen a leaf's range for a row. False if that is not finite."""
    features, ends = floats_at(row, tree.width), floats_at(tree.ranges.address + 16 * tree.width * at, 2 * tree.width)
    for j in range(tree.width):
        if not abs(features[j]) < inf:
            return False
    for j in range(tree.width):
        feature, low, high = features[j], ends[2 * j], ends[2 * j + 1]
        if not low <= feature <= high:
            other = high if feature < low else low
            if j < tree.width - 2 * tree.clipped and low <= high and feature != 0.0:
                feature = (
                    feature * (feature / other) ** _MARGIN
                    if feature * other > 0.0
                    else feature + (feature - other) * _MARGIN
                )
            feature = min(max(feature, -LARGEST), LARGEST) if feature else features[j]
            ends[2 * j], ends[2 * j + 1], tree.branches[at].fresh = min(low, feature), max(high, feature), 0
    return True


@entry
def _improve(tree: Tree, drawer: Drawer, at: int, row: int) -> None:
    """Prove a leaf, or if that was done, the half of it that holds the row."""
    leaf, size = tree.branches[at], 2 * tree.width
    leaf.debt = 0.0
    if (
        tree.branch_count + 2 > tree.branches.length
        or tree.rectangle_count + 2 * MOST_RECTANGLES > tree.rectangles.length
    ):
        return
    if leaf.fresh:
        if not at or follow_drift(tree, at):
            lay_axes(tree)
        low, high = tree.ranges[size * at + 2 * leaf.feature], tree.ranges[size * at + 2 * leaf.feature + 1]
        cut, first = place_cut(tree, leaf.feature, low, high), tree.branch_count
        if not low < cut < high or leaf.depth >= _DEEPEST:
            return
        skips_a_level = tree.skips_a_level and leaf.later_feature >= 0
        for child in range(first, first + 2):
            tree.branches[child] = leaf
            branch = tree.branches[child]
            branch.child, branch.fresh, branch.depth = child, skips_a_level, leaf.depth + 1
            branch.feature, branch.later_feature = leaf.later_feature if skips_a_level else leaf.feature, -1
            for j in range(size):
                tree.ranges[size * child + j] = tree.ranges[size * at + j]
        tree.ranges[size * first + 2 * leaf.feature + 1] = tree.ranges[size * (first + 1) + 2 * leaf.feature] = cut
        leaf.cut, leaf.child, tree.branch_count = cut, first, first + 2
        update_index(tree, at)
        if skips_a_level:
            return
        at = step_down(tree.branches, at, row)
        leaf = tree.branches[at]
    for j in range(size):
        tree.spans[size * tree.box_count + j] = tree.ranges[size * at + j]
    if tree.box_count + 1 < tree.boxes.length and keep_box(tree):
        leaf.box = tree.box_count - 1
        if holds(tree, tree.spans, leaf.box, row):
            check_box(tree, drawer, tree.boxes[leaf.box], tree.spans.address + 8 * size * leaf.box, row)
    leaf.fresh, leaf.feature, leaf.later_feature = 1, tree.next_feature, tree.later_feature
    if leaf.feature < 0 or (leaf.depth > 5 * tree.width and leaf.depth % 4 == 0):  # the guess may miss what matters
        for turn in range(tree.width):
            leaf.feature = (leaf.depth // (1 if tree.next_feature < 0 else 4) + turn) % tree.width
            if tree.ranges[size * at + 2 * leaf.feature] < tree.ranges[size * at + 2 * leaf.feature + 1]:
                break


@entry
def keep_box(tree: Tree) -> bool:
    if not prove_box(tree, True):
        return False
    tree.rectangle_count += tree.boxes[tree.box_count].count
    tree.box_count += 1
    return True


@entry
def draw_alone(tree: Tree, drawer: Drawer, row: int) -> float:
    """By a proof of the row's own, which is not kept. NaN if Python has to look at the row."""
    features, first = floats_at(row, tree.width), 2 * tree.width * tree.box_count
    for j in range(tree.width):
        tree.spans[first + 2 * j] = tree.spans[first + 2 * j + 1] = features[j]
        if not abs(features[j]) < inf:
            return nan
    return (
        _try_box(tree, drawer, tree.boxes[tree.box_count], row, 30 * _MOST_TRIES)[0] if prove_box(tree, False) else nan
    )


@entry
def learn(tree: Tree, drawer: Drawer, rows: Rows[float], weight: float, most_proofs: float) -> None:
    """From a sample, whose draws are dropped. It stops once many rows have no proof, since Python must see those."""
    hopeless = 0
    for i in range(0, rows.length, tree.width):
        take_in(tree, leaf_of(tree, rows.address + 8 * i), rows.address + 8 * i)
    for i in range(0, rows.length, tree.width):
        tree.skips_a_level = _EARLY_PART * (i + tree.width) < rows.length
        if tree.proofs > most_proofs:
            break
        for _ in range(1 + int(min(weight, 20.0))):
            if not isnan(draw_known(tree, drawer, rows.address + 8 * i, weight)):
                break
        else:
            finite = take_in(tree, leaf_of(tree, rows.address + 8 * i), rows.address + 8 * i)
            hopeless += weight > 1.0 and finite and isnan(draw_alone(tree, drawer, rows.address + 8 * i))
            if hopeless > _MOST_HOPELESS + i // (64 * tree.width):
                break
    tree.skips_a_level = 0


@entry
def draw_in_turn(tree: Tree, drawer: Drawer, rows: Rows[float], out: Rows[float], first: int) -> int:
    """For the rows whose `out` is NaN, up to one that Python has to look at. Gives its number."""
    for i in range(first, out.length):
        if not isnan(out[i]):
            continue
        tick(drawer.counts)
        row = rows.address + 8 * i * tree.width
        x = draw_known(tree, drawer, row, 1.0)
        out[i] = x = draw_alone(tree, drawer, row) if isnan(x) else x
        if isnan(x):
            return i
    return out.length
