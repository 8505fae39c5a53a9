"""The one error that means "the input or the options need changing"."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or options. The message names the cause and the cure."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence offering the known names nearest to ``name``."""
    by_folded = {other.casefold(): other for other in known}
    folded = name.casefold()
    near = [other for other in by_folded if len(folded) > 2 and folded in other][:3]
    near += difflib.get_close_matches(folded, by_folded, n=3, cutoff=0.6)
    if near:
        return f"Did you mean {' or '.join(repr(by_folded[other]) for other in list(dict.fromkeys(near))[:3])}?"
    some = list(by_folded.values())
    return f"Choose from {', '.join(map(repr, some[:12]))}{', ...' if len(some) > 12 else '.'}"
