"""What a rule tells the engines about itself, so that none keeps a list of riders.

A rule that takes a contract beyond a lognormal account with known bases is marked with `feature`. The analytic
engine refuses whatever has one, and the PDE lays out its grids from their effects.
"""

from collections.abc import Callable
from enum import Flag, auto
from functools import reduce
from operator import or_
from typing import NamedTuple, TypeVar

import numpy as np

from pricers.contract.schedule import Months
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.spec import Flags

Rule = TypeVar("Rule")
Affects = Callable[[Basis, Policies], Flags]


class Effect(Flag):
    NONE = 0  # it changes who is left or what they are paid, and at most scales the account
    SHIFTS = auto()  # it changes the account by an amount that is not a share of it
    BENDS = auto()  # what it does has a kink in the account, which a grid must smooth
    JUMPS = auto()  # or even a step
    EMPTIES = auto()  # it can leave nothing in the account
    MOVES_BASES = auto()  # by amounts that depend on the account


class Feature(NamedTuple):
    name: str  # for messages; `{basis}` is filled in
    present: Callable[[Basis], object]
    due: str  # the field of `Month` that says when it acts
    effect: Effect
    affects: Affects | None  # which policies, if not all

    def described(self, basis: Basis) -> str:
        return self.name.format(basis=basis)


_FEATURES: list[Feature] = []  # filled as `rules` is imported, which the package's `__init__` sees to


def feature(
    name: str,
    present: Callable[[Basis], object],
    due: str,
    effect: Effect = Effect.NONE,
    affects: Affects | None = None,
) -> Callable[[Rule], Rule]:
    def marked(rule: Rule) -> Rule:
        _FEATURES.append(Feature(name, present, due, effect, affects))
        return rule

    return marked


def features_of(basis: Basis, policies: Policies | None = None) -> list[Feature]:
    """Those that any of the policies has, or that any policy could have."""
    present = [each for each in _FEATURES if each.present(basis)]
    return [
        each
        for each in present
        if policies is None or not each.affects or each.affects(basis, policies).any()
    ]


def effects(basis: Basis, policies: Policies | None = None) -> Effect:
    return reduce(or_, (each.effect for each in features_of(basis, policies)), Effect.NONE)


def due(basis: Basis, months: Months, effect: Effect | None = None) -> Flags:
    """Which of these months have a feature's event, or one with one of these effects."""
    events = [months[each.due] != 0 for each in features_of(basis) if effect is None or each.effect & effect]
    return np.any([np.zeros(months.shape, dtype=bool), *events], axis=0)


def can_empty(basis: Basis) -> bool:
    """Whether an account that holds something today may come to hold nothing."""
    return Effect.EMPTIES in effects(basis)


def has_jumps(basis: Basis, policies: Policies | None = None) -> bool:
    """Whether what a path pays can jump as its account changes."""
    return bool(effects(basis, policies) & (Effect.EMPTIES | Effect.JUMPS))
