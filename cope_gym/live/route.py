"""Paths through the tree, and moving its root at a cost that does not grow with the graph.

A move can keep the subtree behind the step and drop the rest, as in Fringe-Retrieving A* (Sun, Yeoh
and Koenig, 2009). The first step stored in each label is then out of date. So the tree marks
the *route*, the path to the node that the agent last headed for, and a walk towards the root ends
where it meets the route.

With windows, labels may stem from different times, and their parents may then form a cycle. Every
walk here allows for that.
"""

import numpy as np

from cope_gym.kernel.compiler.jit import entry_point, inline, inner
from cope_gym.live.graph import NONE, Graph
from cope_gym.live.tree import Tree, cut_route


@inline
def first_step(tree: Tree, node: int) -> int:
    """Return the first edge of the path to a reachable node but the root, or NONE if unknown."""
    label = tree.labels[node]
    return label.first if label.first_at == tree.head[0].descents else _find_first(tree, node)


@inner
def _find_first(tree: Tree, node: int) -> int:
    """Walk towards the root, and remember the answer in every label on the way."""
    head, labels, upper, length = tree.head[0], tree.labels, node, 0
    while labels[upper].first_at != head.descents:
        label = labels[upper]
        label.first, label.first_at = NONE, head.descents
        if label.parent == head.root:
            label.first = label.last
        elif label.onward != NONE:
            label.first = labels[head.root].onward
        else:
            upper, length = label.parent, length + 1
    for _ in range(length):
        labels[node].first, node = labels[upper].first, labels[node].parent
    return labels[upper].first


@inner
def descend(graph: Graph, tree: Tree, towards: int, edge: int) -> bool:
    """Move the root along the first edge of the path to `towards`, and keep only its subtree.

    Returns False if that path does not begin with the edge. The tree must then be labelled anew.
    """
    head, labels, root = tree.head[0], tree.labels, graph.edges[edge].target
    if not _mark_route(graph, tree, towards) or labels[head.root].onward != edge:
        return False
    # This is a depth-first walk, which needs no stack since each label knows its parent.
    node, following = head.root, graph.nodes[head.root].edges
    while following != NONE or node != head.root:
        if following == NONE:
            node, following = labels[node].parent, graph.edges[labels[node].last].next
            continue
        child = graph.edges[following].target
        label = labels[child]
        if following != edge and label.epoch == head.epoch and label.last == following:
            label.epoch, node, following = NONE, child, graph.nodes[child].edges
        else:
            following = graph.edges[following].next
    labels[head.root].epoch = NONE
    head.root, head.root_span, head.stale = root, labels[root].span, True
    head.descents += 1
    if head.goal != NONE and labels[head.goal].epoch != head.epoch:
        head.goal = NONE
    return True


@inline
def _mark_route(graph: Graph, tree: Tree, end: int) -> bool:
    """Make the path to `end` the route. Return False if its parents form a cycle."""
    labels, fork, length = tree.labels, end, 0
    while fork != tree.head[0].root and labels[fork].onward == NONE:
        fork, length = labels[fork].parent, length + 1
        if length > graph.size[0].states:
            return False
    cut_route(graph, tree, fork)
    while end != fork:
        labels[labels[end].parent].onward, end = labels[end].last, labels[end].parent
    return True


@entry_point
def trace(graph: Graph, tree: Tree, node: int, out: np.ndarray) -> int:
    """Write the edges of the path to a node into `out`, from the last, as far as they fit.

    Returns the length of the path, or NONE if the parents form a cycle.
    """
    length = 0
    while node != tree.head[0].root:
        if length == graph.size[0].states:
            return NONE
        if length < len(out):
            out[length] = tree.labels[node].last
        node, length = tree.labels[node].parent, length + 1
    return length
