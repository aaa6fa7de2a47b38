"""The terms of a linear model, and the hypothesis that an analysis of variance tests for each."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nrstats_accessors.kernels.runtime import Floats


class Factor(NamedTuple):
    """`coding` has a row for each level and a column for each of the design's.

    For numbers, which may also fill several columns, it is the identity.
    """

    name: str
    coding: Floats
    is_categorical: bool = False

    @classmethod
    def of_numbers(cls, name: str, width: int = 1) -> "Factor":
        return cls(name, np.eye(width))

    @classmethod
    def of_levels(cls, name: str, count: int, first: int = 1) -> "Factor":
        """With an indicator for each level from the `first` on."""
        return cls(name, np.eye(count)[:, first:], is_categorical=True)


# Its columns multiply those of the factors in every way. The first factor's change fastest.
Product = tuple[Factor, ...]


class Term(NamedTuple):
    """Its columns are those of its `products`, in turn. The intercept is a product of nothing."""

    name: str
    products: tuple[Product, ...]

    @property
    def width(self) -> int:
        return sum(map(_width, self.products))

    @property
    def factors(self) -> frozenset[str]:
        return frozenset(factor.name for product in self.products for factor in product)


INTERCEPT = Term("intercept", ((),))


class Hypothesis(NamedTuple):
    """That the `tested` combinations of the parameters are zero, if the `absent` ones are."""

    term: str
    absent: Floats
    tested: Floats


def hypotheses(terms: Sequence[Term], kind: int) -> list[Hypothesis]:
    """One for each term but the intercept.

    Kind 1 leaves out the later terms, kind 2 those that contain it, and kind 3 none.
    """
    identity = np.eye(sum(term.width for term in terms))
    ends = np.cumsum([term.width for term in terms])
    rows = _sum_coded(terms) if kind == 3 else np.split(identity, ends[:-1])
    found = []
    for k, term in enumerate(terms):
        absent = [
            rows[other]
            for other in range(len(terms))
            if (kind == 1 and other > k) or (kind == 2 and term.factors < terms[other].factors)
        ]
        if term.factors:
            found.append(Hypothesis(term.name, np.vstack([identity[:0], *absent]), rows[k]))
    return found


def _sum_coded(terms: Sequence[Term]) -> list[Floats]:
    """Each term's parameters under sum-to-zero coding, as combinations of the fitted ones.

    A factor's columns are a mean over its levels plus contrasts about that. So a product is a sum
    of effects, one for each choice among its factors. An effect belongs to the first term that
    spans it.
    """
    size, start = sum(term.width for term in terms), 0
    effects: dict[tuple[str, ...], Floats] = {}
    owned: dict[int, list[tuple[str, ...]]] = defaultdict(list)
    for k, term in enumerate(terms):
        for product in term.products:
            for effect, is_spanned, block in _effects_in(product):
                rows = effects.setdefault(effect, np.zeros((len(block), size)))
                rows[:, start : start + block.shape[1]] += block
                if is_spanned and not any(effect in names for names in owned.values()):
                    owned[k].append(effect)
            start += _width(product)
    return [
        np.vstack([np.empty((0, size)), *(effects[effect] for effect in owned[k])])
        for k in range(len(terms))
    ]


def _effects_in(product: Product) -> Iterator[tuple[tuple[str, ...], bool, Floats]]:
    """Each effect's factors, whether the product spans it, and what each column adds to it."""
    choices = [(True, False) if factor.is_categorical else (True,) for factor in product]
    for chosen in itertools.product(*choices):
        parts, names, is_spanned = [], [], True
        for factor, varies in zip(product, chosen, strict=True):
            coding, mean = factor.coding, factor.coding.mean(axis=0, keepdims=True)
            contrasts = (coding - mean)[:-1] if factor.is_categorical else coding
            parts.append(contrasts if varies else mean)
            names += [factor.name] * varies
            is_spanned &= varies or coding.shape[0] == coding.shape[1]
        # Two terms may list the same factors in different orders.
        block = functools.reduce(np.multiply.outer, parts, np.ones(()))
        by_name = sorted(range(len(product)), key=lambda j: product[j].name)
        axes = [2 * j for j in by_name] + [2 * j + 1 for j in reversed(range(len(product)))]
        yield tuple(sorted(names)), is_spanned, block.transpose(axes).reshape(-1, _width(product))


def _width(product: Product) -> int:
    return math.prod(factor.coding.shape[1] for factor in product)
