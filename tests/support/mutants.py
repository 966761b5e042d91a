"""Programs with one wrong coefficient."""

from dataclasses import replace

import numpy as np

from estimesh.codegen.selftest import known_answer


def with_coefficient(program, stage, block, place, value):
    """The same Program but for one entry of one stage's block, both given by number."""
    stages, blocks = list(program.stages), list(program.stages[stage].blocks)
    matrix = blocks[block].matrix.copy()
    matrix[place] = value
    blocks[block] = replace(blocks[block], matrix=matrix)
    stages[stage] = replace(stages[stage], blocks=tuple(blocks))
    return replace(program, stages=tuple(stages))


def mutants(program, share):
    """Each non-zero coefficient in turn, off by this share of itself or at least its last bit."""
    for s, stage in enumerate(program.stages):
        for b, block in enumerate(stage.blocks):
            for place in zip(*np.nonzero(block.matrix), strict=True):
                value = block.matrix[place]
                bit = 1 if program.number.fixed else abs(np.spacing(value))
                change = np.sign(value) * max(bit, block.matrix.dtype.type(share * abs(value)))
                yield with_coefficient(program, s, b, place, value - change)


def caught_by_selftest(program, share):
    """For each mutant, whether it gives another answer."""
    answer = known_answer(program)
    return [known_answer(mutant) != answer for mutant in mutants(program, share)]
