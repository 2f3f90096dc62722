"""Run the checks, and say what a caller should be told."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from plqsolve.sysid.diagnostics import adequacy, causality, excitation, truncation
from plqsolve.sysid.diagnostics.base import Check
from plqsolve.sysid.estimate import Estimate

Test = Callable[[Estimate], Iterator[Check]]  # it yields nothing where it does not apply

_ALWAYS: list[Test] = [
    excitation.constant_inputs,
    adequacy.ambiguous_initial_condition,
    adequacy.restrictions_against_the_prior,
    adequacy.stability,
    adequacy.explained_variance,
]
_TAILS: list[Test] = [truncation.large_last_taps, truncation.short_records]
# The fault that one of these finds can fail those after it, so only the first is reported.
_IN_TURN: list[Test] = [
    excitation.collinear_inputs,
    excitation.persistent_excitation,
    adequacy.drift,
    causality.input_determined_by_feedback,
    causality.inverse_of_a_controller,
    causality.output_before_input,
]


def failures(fits: list[Estimate]) -> list[str]:
    """Return a sentence for each final solve that did not end well."""
    failed = [fit for fit in fits if not fit.result.success]
    return [f"the solve for {fit.data.name!r} ended {fit.result.message}" for fit in failed]


def cautions(fits: Iterable[Estimate]) -> list[str]:
    """Return the remedy of each check that fails, once."""
    notes: list[str] = []
    for fit in fits:
        tails = list(_remedies(fit, _TAILS))
        notes += [*_remedies(fit, _ALWAYS), *tails]
        if not fit.options.fixed:  # or else the caller asked for one particular problem
            notes += islice(_remedies(fit, _IN_TURN + [truncation.ringing] * (not tails)), 1)
    return list(dict.fromkeys(notes))


def _remedies(fit: Estimate, tests: list[Test]) -> Iterator[str]:
    return (check.remedy for test in tests for check in test(fit) if check.failed)
