"""Structures for clouds that gain and lose points. Ids count up from 0 and are never reused."""

from pcloud.dynamic.index import DynamicIndex
from pcloud.dynamic.nearest import DynamicNearest
from pcloud.dynamic.orderings import LocalityOrderings
from pcloud.dynamic.pairs import DynamicClosestPair
from pcloud.dynamic.spanners import DynamicSpanner, DynamicSpanningTree, GraphUpdate

__all__ = [
    "DynamicClosestPair",
    "DynamicIndex",
    "DynamicNearest",
    "DynamicSpanner",
    "DynamicSpanningTree",
    "GraphUpdate",
    "LocalityOrderings",
]
