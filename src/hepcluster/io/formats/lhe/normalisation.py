"""The cross section of a file, from what <init> states and what the weights say.

By the accord (hep-ph/0109068), weights under IDWTUP = +-1 and +-4 are in pb, with the cross section
as their mean. Under +-2 and +-3 only <init> has it. Generators depart from that in known ways.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster.io.formats.lhe.events import Block
from hepcluster.io.formats.lhe.header import Header, Process

# Two cross sections agree within this many standard errors, or within this fraction.
STANDARD_ERRORS, FRACTION = 5.0, 0.02
# Weights in pb are not stretched by more than this factor to meet <init>. Where their signs nearly
# cancel, the factor is mostly noise, and would distort every distribution.
_MAX_STRETCH = 1.25
# A small sample may by chance lack its negative weights, but hardly by more than this fraction.
_MAX_CHANCE = 0.1
_PB_PER_FB = 1e-3


@dataclass
class Sums:
    """What the events of a file add up to."""

    events: int = 0
    # Independent events: a group of an event and its counter-events is one.
    draws: int = 0
    weights: float = 0.0
    squares: float = 0.0
    sizes: float = 0.0
    # Sherpa's attempts, their squares, and their products with the weights; NaN without them.
    trials: float = 0.0
    trial_squares: float = 0.0
    products: float = 0.0
    by_process: dict[float, Floats] = field(default_factory=dict)

    def add(self, block: Block, header: Header) -> None:
        weight, trials = block.weight, block.trials
        draws = np.add.reduceat(weight, np.union1d([0], np.flatnonzero(block.is_draw)))
        self.events += len(weight)
        self.draws += int(block.is_draw.sum())
        self.weights += float(weight.sum())
        self.squares += float((draws**2).sum())
        self.sizes += float(abs(weight).sum())
        self.trials += float(trials.sum())
        self.trial_squares += float((trials**2).sum())
        self.products += float((trials * weight).sum())
        for number in {p.number for p in header.processes} & set(block.process.tolist()):
            own = weight[block.process == number]
            self.by_process[number] = self.by_process.get(number, 0.0) + np.array(
                [own.sum(), (own**2).sum(), len(own)]
            )


@dataclass(frozen=True)
class CrossSection:
    """In pb; NaN if the file does not tell."""

    value: float
    error: float
    # The number of attempts, by which the parts of a sample share the cross section.
    attempts: float
    # Whether the weights gave it, as their sum over the attempts.
    from_weights: bool = False
    # What the user should hear, unless they give the cross section themselves.
    doubt: str = ""


def agree(one: float, other: float, error: float) -> bool:
    return abs(one - other) <= max(STANDARD_ERRORS * error, FRACTION * abs(other))


def _is_placeholder(process: Process, strategy: int) -> bool:
    """POWHEG writes -1 -1, and Sherpa 1 1."""
    value = process.cross_section
    is_unit = abs(value) == 1 and (abs(process.error) == 1 or value < 0 < strategy)
    return is_unit or not math.isfinite(value)


def _stated(header: Header) -> tuple[float, float]:
    total = sum(process.cross_section for process in header.processes)
    if total == 0 or any(_is_placeholder(process, header.strategy) for process in header.processes):
        return (header.total if abs(header.total) not in (0, 1, math.inf) else math.nan), 0.0
    error = math.hypot(*(process.error for process in header.processes))
    return total, error if math.isfinite(error) else 0.0


def _estimate(sums: Sums) -> CrossSection:
    """sigma = sum(w) / sum(t), whose variance is sum((w - sigma t)^2) / sum(t)^2.

    t is an event's number of attempts, which is 1 unless the file gives it.
    """
    if sums.trials > 0:
        attempts, squares, products = sums.trials, sums.trial_squares, sums.products
    else:
        attempts, squares, products = sums.draws, sums.draws, sums.weights
    value = sums.weights / attempts
    variance = sums.squares - 2 * value * products + value * value * squares
    return CrossSection(value, math.sqrt(max(variance, 0)) / attempts, attempts, from_weights=True)


def cross_section(header: Header, sums: Sums) -> CrossSection:
    value, error = _stated(header)
    if not sums.events:
        return CrossSection(value, error, 0)
    mean = _estimate(sums)
    is_sherpa = sums.trials > 0
    rule = "the sum of the weights over that of the `trials`" if is_sherpa else "the mean weight"
    has_unit_weights = sums.sizes == sums.squares == sums.events
    claims_pb = abs(header.strategy) in (1, 4) or header.event_norm in ("average", "sum")
    in_pb = (is_sherpa or claims_pb) and not has_unit_weights
    # MadGraph and Whizard write IDWTUP = +-4 whichever way the user has them normalise.
    other_convention = header.event_norm in ("sum", "unity", "unit") or header.by_whizard
    if math.isnan(value):
        if not in_pb or other_convention:
            return CrossSection(math.nan, 0.0, sums.draws)
        doubt = f"<init> holds a placeholder for the cross section, so it is taken from {rule}"
        return CrossSection(mean.value, mean.error, mean.attempts, True, doubt)
    stated = CrossSection(value, error, mean.attempts, doubt=_uneven_shares(header, sums))
    if not in_pb:
        return stated
    chance = min(2 / sums.draws, _MAX_CHANCE) * abs(value) if header.strategy < 0 else 0.0
    slack = error + chance / STANDARD_ERRORS
    # The weights' mean is the cross section, or they add up to it.
    factors = [1.0, mean.attempts]
    expected = [value, *([value / _PB_PER_FB, 1.0] if header.by_whizard else [])]
    for factor in factors:
        for target in expected:
            spread = math.hypot(factor * mean.error, slack * target / value)
            found = factor * mean.value
            if agree(found, target, spread) and 1 / _MAX_STRETCH < found / target < _MAX_STRETCH:
                return stated
    if other_convention:
        doubt = (
            f"the weights add up to {sums.weights:g}, which does not fit the cross section in "
            "<init>. Events may have been removed or added; <init> is followed"
        )
        return CrossSection(value, error, mean.attempts, doubt=doubt)
    doubt = (
        f"<init> gives the cross section as {value:g} pb, but the weights do not. By the file's "
        f"convention it is {rule}, which is taken"
    )
    return CrossSection(mean.value, mean.error, mean.attempts, True, doubt)


def _uneven_shares(header: Header, sums: Sums) -> str:
    """A doubt if the events share the cross section among the processes otherwise than <init>."""
    processes = header.processes
    total = sum(process.cross_section for process in processes)
    known = sum(own[2] for own in sums.by_process.values()) == sums.events
    distinct = len({process.number for process in processes}) == len(processes) > 1
    if not (known and distinct and total and sums.weights):
        return ""
    for process in processes:
        own, squares, _ = sums.by_process.get(process.number, np.zeros(3)).tolist()
        stated, found = process.cross_section / total, own / sums.weights
        variance = max(squares, abs(stated) * sums.squares)
        error = math.hypot(math.sqrt(variance) / sums.weights, process.error / total)
        if abs(found - stated) > max(STANDARD_ERRORS * error, FRACTION):
            return (
                f"<init> gives process {process.number:g} a share of {stated:.0%} in the cross "
                f"section, but its events carry {found:.0%}. The events' shares are kept"
            )
    return ""
