"""Telling of whatever was given and cannot take effect, and of policies that may not be what they seem.

A key is idle if it does nothing for any policy of the book: another key takes its place, or one of its `needs`
is not met. A key at its default says nothing, and so is never idle.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from pipeline.inputs import Book, Run, Variant
from pipeline.inputs.keys.run_file import SEGMENTED, SOLVENCY_II
from pipeline.planning.arrays import by_variant
from pipeline.planning.needs import Path, unmet_need
from pipeline.planning.uses import Use

_OF_A_BASIS = (*SEGMENTED, "engine", "market")
_OWN = ("behaviour", "engine")  # a product's own replaces the run's, key by key
_BY_PRODUCT = ("joint_issue_age", "withdrawal_rate", "withdrawal_start_year", "rollup")  # columns
_MOST_NAMED = 10


class _Idle(NamedTuple):
    name: str  # of the key, or of the section that is idle as a whole
    reason: str


class _Change(NamedTuple):
    """One entry of a `set`."""

    under: str  # where it is written, such as `segments.0.set.`
    key: str

    @property
    def name(self) -> str:
        return self.under + self.key

    @property
    def section(self) -> str:
        return self.key.partition(".")[0]

    def covers(self, key: str) -> bool:
        return f"{key}.".startswith(f"{self.key}.")


class _Verdicts:
    """For each key and column, by its full name: why it is idle, or None once it has had an effect anywhere."""

    def __init__(self, run: Run) -> None:
        self.run, self.found = run, dict[str, _Idle | None]()
        self.blank: dict[str, str] = {}  # by base: a stress whose terms read it where the book has none
        self.applied = set[_Change]()
        self.written = list(_given(run.file, ()))
        self.stressed: dict[str, tuple[Run, list[_Change]]] = {}
        for name, stress in run.stresses.items():
            changes = [_Change(f"stresses.{name}.set.", key) for key in stress.set]
            for change, value in zip(changes, stress.set.values(), strict=True):
                if change.section not in (*_OF_A_BASIS, "valuation_date", "segments"):
                    self._note(change.name, "a stress changes only terms and assumptions")
                elif change.key.startswith("products.") and not _changes_terms(run, change.key, value):
                    self._note(change.name, "a stress neither adds nor removes a product")
            if changes:
                self.stressed[name] = run.stressed(stress), changes

    def judge(self, variant: Variant, use: Use) -> None:
        """As the run file stands, and then under each stress that has a `set`."""
        segments = [
            _Change(f"segments.{place}.set.", key)
            for place in variant.places
            for key in self.run.file.segments[place].changes_to(variant.product)
        ]
        self._judge_keys(self.run, variant, use, segments)
        self._judge_changes(self.run, variant, [], segments)
        for key in map(".".join, self._written_for(variant)):
            if any(change.covers(key) for change in segments):
                self._note(key, "segments replace it for every policy")
        self._judge_columns(variant, use)

        for name, (run, changes) in self.stressed.items():
            if variant.product in run.bases:
                stressed = replace(use, basis=run.basis(variant))
                self._judge_keys(run, variant, stressed, changes + segments)
                self._judge_changes(run, variant, changes, segments)
                self._judge_columns(variant, stressed)
                for base in stressed.basis.followed_bases:
                    if np.isnan(getattr(stressed.policies, base)).any():
                        self.blank.setdefault(base, name)

    def _judge_columns(self, variant: Variant, use: Use) -> None:
        for column in sorted(use.book.filled):
            by_product = column in _BY_PRODUCT
            if not by_product or np.nan_to_num(use.columns[column]).any():
                unmet = unmet_need(("column", column), use)
                self._note(f"the column {column}" + f" of {variant.product}" * by_product, unmet and unmet[1])

    def _written_for(self, variant: Variant) -> list[Path]:
        """All but other products' keys."""
        return [
            path
            for path in self.written
            if path[0] != "products" or path[:2] == ("products", variant.product)
        ]

    def _keys_after(self, changes: list[_Change], run: Run, variant: Variant) -> list[Path]:
        """Those that are given once the changes are made: a section that they touch is read again."""
        file = run.under(variant.segments).file
        changed = {change.section for change in changes}.intersection(_OF_A_BASIS)
        paths = [path for path in self._written_for(variant) if path[0] not in changed]
        for section in sorted(changed):
            if section == "products":
                paths += _given(file.products[variant.product], (section, variant.product))
            else:
                paths += _given(getattr(file, section), (section,))
        return paths

    def _judge_keys(self, run: Run, variant: Variant, use: Use, changes: list[_Change]) -> None:
        """Each is named for where its value was written: by the last change that covers it, if any does."""
        own = _own_keys(run, variant)
        for path in self._keys_after(changes, run, variant):
            key = ".".join(path)
            under = next((change.under for change in reversed(changes) if change.covers(key)), "")
            if path[-1] in ("term_years", "maturity_age") and not under:
                continue  # a product must have one, even if no policy needs it
            if path[:2] not in own:
                length, reason = _unmet(run, path, use) or (0, None)
                self._note(under + key, reason, under + ".".join(path[:length]))
            elif not under:
                self._note(key, "every product has its own", ".".join(path[:2]))

    def _judge_changes(
        self, run: Run, variant: Variant, stress: list[_Change], segments: list[_Change]
    ) -> None:
        """A segment's overrides a stress's, and a product's own key overrides both."""
        own = _own_keys(run, variant)
        for change in stress + segments:
            self.applied.add(change)
            if change in stress and any(each.covers(change.key) for each in segments):
                self._note(f"{change.name}, in some segments,", "they set it again; stress their own set too")
            if tuple(change.key.split(".")[:2]) in own:
                advice = f"that product has its own; set products.{variant.product}.{change.key}"
                self._note(f"{change.name}, for {variant.product},", advice)

    def _note(self, key: str, reason: str | None, name: str = "") -> None:
        if reason is None:
            self.found[key] = None
        else:
            self.found.setdefault(key, _Idle(name or key, reason))


def _own_keys(run: Run, variant: Variant) -> set[Path]:
    """The run's keys, such as `behaviour.lapse`, in place of which the product has its own."""
    entry = run.under(variant.segments).file.products[variant.product]
    return {(name, key) for name in _OWN for key in getattr(getattr(entry, name), "model_fields_set", ())}


def _changes_terms(run: Run, key: str, value: object) -> bool:
    names = [f"products.{name}" for name in run.bases]
    return any(key.startswith(f"{name}.") or (key == name and value is not None) for name in names)


def _unmet(run: Run, path: Path, use: Use) -> tuple[int, str] | None:
    """How much of the path is idle, and why. Needs are stated once, wherever in the run file a section stands."""
    above, usual = 0, path
    if path[0] == "products":
        above, usual = (2, path[2:]) if path[2] in _OWN else (1, ("product", *path[2:]))
    elif path[:2] in (("mrb", "issue_market"), ("mrb", "issue_markets")) and not unmet_need(path, use):
        above = 1 if path[1] == "issue_market" else 2
        market = run.issue_market if above == 1 else run.issue_markets[int(path[2])]
        if market and list(market.funds) == list(run.market.funds):
            usual = ("market", *path[above + 1 :])
            basis = use.basis.replace(market=market, scenarios=None)
            use = replace(use, basis=basis, file=use.file.replace(stresses={}, tail=None, hedge=None))
    unmet = unmet_need(usual, use)
    return unmet and (above + unmet[0], unmet[1])


def _given(section: object, path: Path) -> Iterator[Path]:
    """The keys that are written and are not at their defaults; or the section itself, if it has none."""
    inner: dict[Any, object] = {}
    if isinstance(section, BaseModel):
        fields = type(section).model_fields
        inner = {
            key: each
            for key, each in section
            if key in section.model_fields_set and each not in (fields[key].default, {})
        }
    elif path == ("stresses",) and isinstance(section, dict):
        inner = {
            name: each
            for name, each in section.items()
            if each.model_dump(exclude_unset=True) != SOLVENCY_II.get(name)
        }
    elif isinstance(section, dict) and path[-1] != "set":
        inner = {
            key: each
            for key, each in section.items()
            if isinstance(each, BaseModel) or "correlations" in path
        }
    for key, each in inner.items():
        yield from _given(each, (*path, str(key)))
    if not inner:
        yield path


def notices(run: Run, book: Book) -> Iterator[str]:
    verdicts, empty, contradicted = _Verdicts(run), 0, 0
    for variant, _, columns in by_variant(book.policies, list(run.market.funds)):
        use = Use(run.file, book, run.basis(variant), columns)
        verdicts.judge(variant, use)
        empty += _empty_with_guarantees(use)
        contradicted += _drawing_before_their_start(use)

    idle = [*filter(None, verdicts.found.values())]
    for place, segment in enumerate(run.file.segments if len(book.policies) else ()):
        unapplied = [key for key in segment.set if (f"segments.{place}.set.", key) not in verdicts.applied]
        ends = [""] if len(unapplied) == len(segment.set) else [f".set.{key}" for key in unapplied]
        idle += [
            _Idle(f"segments.{place}{end}", "none that it could change meets the segment's where")
            for end in ends
        ]
    for reason in dict.fromkeys(each.reason for each in idle):
        names = list(dict.fromkeys(each.name for each in idle if each.reason == reason))
        *first, last = names[:_MOST_NAMED] + [f"{len(names) - _MOST_NAMED} more"] * (len(names) > _MOST_NAMED)
        subject = f"{', '.join(first)} and {last} have" if first else f"{last} has"
        yield f"{run.name}: {subject} no effect on the policies valued: {reason}"
    for base, stress in verdicts.blank.items():
        yield f"{run.name}: stresses.{stress}.set reads {base}, which counts as zero where the book leaves it blank"
    if empty and run.file.include is None:
        yield (
            f"{run.name}: policies with an empty account ({empty:,}) are valued with their guarantees in force; "
            "leave out any that have ended with include, or set include: {} if none has"
        )
    if contradicted:
        yield (
            f"{run.name}: policies with a withdrawal_rate ({contradicted:,}) are taken to be drawing, though their "
            "withdrawal_start_year is ahead; leave the rate blank for a holder who has not started"
        )


def _drawing_before_their_start(use: Use) -> int:
    ahead = 12 * (use.policies.start_year - 1) > use.policies.duration
    return use.is_lifetime * int((ahead & (use.policies.withdrawal_rate > 0)).sum())


def _empty_with_guarantees(use: Use) -> int:
    """A holder with a locked rate is known to be drawing, and needs no second look."""
    product, policies = use.basis.product, use.policies
    if product.death.ends_when_empty:
        product = product.replace(death=product.death.replace(pays=()))
    guaranteed = np.any([getattr(policies, base) > 0 for base in product.guaranteed_bases], axis=0)
    return int((guaranteed & (policies.account == 0) & (policies.withdrawal_rate == 0)).sum())
