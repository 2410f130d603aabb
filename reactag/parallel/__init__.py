"""Runs one input on many cores or machines, resumably, with exactly the output of a plain run.

The input is cut into *blocks* with no regard for XML. The main process reads the start of a file until every
step comes to the same state twice; the bytes up to there are the *lead-in*. A worker reads the lead-in with
its output discarded, guesses where the first record of its block ends, and runs the flow on from there. A
block with its lead-in is a *split*, and the bytes that the worker answers for are its *stretch*.

Nothing that a worker does is trusted yet. The *sequential reader* goes through the input in order, and reads
only the *seams* between the stretches. If it reaches a worker's guess in the state that the lead-in gives,
and the worker ended in that state too, then the worker's output is right and the reader skips the stretch.
Otherwise it reads those bytes itself. So a wrong guess costs only time, and every error is raised by the
sequential reader, at its true place.

    options     what a user may ask for, and whether a run that asks for nothing is split
    plan/       whether a flow can be split, its blocks, the steps that workers run, and what they return
    resume/     the folder that lets a run go on after a crash
    run/        the workers, their pools, the sequential reader, and the coordinator of them all
    rewrite     puts all this in the place of a plan's first steps
"""
