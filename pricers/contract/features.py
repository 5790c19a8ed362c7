"""What a rule tells the engines about itself, so that none keeps a list of riders.

A rule that takes a contract beyond a lognormal account with known bases is marked with `feature`. The analytic
engine refuses whatever has one, and the PDE lays out its grids from their effects.
"""

from collections.abc import Callable
from enum import Flag, auto
from functools import reduce
from operator import or_
from typing import NamedTuple, TypeVar

from pricers.terms.basis import Basis

Rule = TypeVar("Rule")


class Effect(Flag):
    NONE = 0  # it changes who is left or what they are paid, and at most scales the account
    SHIFTS = auto()  # it changes the account by an amount that is not a share of it
    BENDS = auto()  # what it does has a kink in the account, which a grid must smooth
    JUMPS = auto()  # or even a step
    EMPTIES = auto()  # it can leave nothing in the account
    MOVES_BASES = auto()  # by amounts that depend on the account


class Feature(NamedTuple):
    name: str  # for messages; `{product}` is filled in
    present: Callable[[Basis], object]
    due: str  # the field of `Month` that says when it acts
    effect: Effect

    def described(self, basis: Basis) -> str:
        return self.name.format(product=basis.product)


_FEATURES: list[Feature] = []  # filled as `rules` is imported, which the package's `__init__` sees to


def feature(
    name: str, present: Callable[[Basis], object], due: str, effect: Effect = Effect.NONE
) -> Callable[[Rule], Rule]:
    def marked(rule: Rule) -> Rule:
        _FEATURES.append(Feature(name, present, due, effect))
        return rule

    return marked


def features_of(basis: Basis) -> list[Feature]:
    return [each for each in _FEATURES if each.present(basis)]


def effects(basis: Basis) -> Effect:
    return reduce(or_, (each.effect for each in features_of(basis)), Effect.NONE)


def can_empty(basis: Basis) -> bool:
    """Whether an account that holds something today may come to hold nothing."""
    return Effect.EMPTIES in effects(basis)
