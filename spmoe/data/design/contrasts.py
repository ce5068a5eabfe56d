"""Which levels of each category a term gets columns for."""

from collections.abc import Collection, Iterator
from itertools import product

from spmoe.data.design.expressions import Expression, Term

# Variables to multiply, each with whether it is a category that leaves out its reference level.
Block = tuple[tuple[Expression, bool], ...]

_MAX_CATEGORIES = 10  # in one term: two levels each would already pass the limit on columns


def blocks_of(terms: list[Term], categories: Collection[Expression]) -> list[Block]:
    """Blocks of columns that span what R's model.matrix spans, without its redundant columns."""
    spanned: set[frozenset[Expression]] = {frozenset()}
    blocks: list[Block] = []
    for term, reduced in _coded_as_in_r(terms, categories):
        full = [each for each in term if each in categories and each not in reduced]
        if len(full) > _MAX_CATEGORIES:
            raise ValueError("The formula has far too many interactions. List the ones you need.")
        # All the levels of a category span its contrasts and a constant.
        pieces = [
            tuple(each for each in term if each not in absent)
            for absent in product(*((None, each) for each in full))
        ]
        joined: list[Block] = []
        for piece in sorted(pieces, key=len):
            if frozenset(piece) not in spanned:
                spanned.add(frozenset(piece))
                _join(joined, tuple((each, each in categories) for each in piece))
        blocks += joined
    return blocks


def lacking_margins(
    terms: list[Term], categories: Collection[Expression]
) -> Iterator[tuple[Term, Expression]]:
    """Each term in which R leaves out a reference level that no other term makes up for."""
    spanned = {frozenset[Expression]()}
    for block in blocks_of(terms, categories):
        choices = (
            (each, None) if each in categories and not less else (each,) for each, less in block
        )
        spanned |= {frozenset(filter(None, piece)) for piece in product(*choices)}
    for term, reduced in _coded_as_in_r(terms, categories):
        yield from ((term, each) for each in reduced if frozenset(term) - {each} not in spanned)


def _coded_as_in_r(
    terms: list[Term], categories: Collection[Expression]
) -> Iterator[tuple[Term, list[Expression]]]:
    """Each term, with the categories without which it lies within an earlier term."""
    earlier = [set[Expression]()]
    for term in terms:
        rests = {each: set(term) - {each} for each in term if each in categories}
        yield term, [each for each, rest in rests.items() if any(map(rest.issubset, earlier))]
        earlier.append(set(term))


def _join(blocks: list[Block], new: Block) -> None:
    """Add a block. x and x:g without g's reference level become x:g with all its levels."""
    for block in blocks:
        further = set(new) - set(block)
        if len(new) == len(block) + 1 and len(further) == 1 and further.copy().pop()[1]:
            blocks.remove(block)
            _join(blocks, tuple((part[0], part[1] and part not in further) for part in new))
            return
    blocks.append(new)
