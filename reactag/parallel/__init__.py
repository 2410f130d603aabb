"""Splits: one input on many cores or machines, and resumable, with the very output of a plain run.

The input is cut into blocks with no regard for XML. A worker guesses where the first whole record of its
block starts, and runs the flow from there as if it came after a short lead-in. Nothing that it does is
trusted yet. One pilot goes through the input in order, and reads only what lies between the workers'
stretches. If it comes to the worker's guess in the state that the lead-in gives, and the worker ended in
that state too, the worker's output is what the pilot would have made, and the pilot skips it. In any other
case the pilot reads those bytes itself. So a wrong guess costs time and nothing else, and every error is
raised by the pilot, at its true place.

    verdict     whether a plan can be split, and which steps the workers run
    blocks      ranges, unpacked pieces and whole files;  cutting: the source that gives them
    job         the workers' steps as a value;  pickling: how it travels;  runner: one run, with no event loop
    splits      what a worker is given, does and returns;  pools: threads, processes or Dask
    pilot       the reading that is always right;  conductor: hands out splits and joins their parts
    parts       the folder that lets a run resume;  manifest: what must not have changed
    entries     how its files are framed;  stored: what they hold;  batches: records and events as plain data
    running     puts all this in the place of a plan's first steps
"""
