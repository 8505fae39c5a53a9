"""A function of one chain as machine code for a CPU, in which each number is a vector with one lane a chain.

XLA makes a loop of each array that is used twice, and a gradient has hundreds. Here all that follows day by day from
the same arrays is one loop, and stays in registers. `graph` reads what JAX has traced, `planning` finds the loops, and
`writing` states them for LLVM.
"""
