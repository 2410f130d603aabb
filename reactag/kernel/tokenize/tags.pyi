def guess(data: bytes, start: int, end: int, names: bytes, lookahead: int) -> tuple[int, bytes] | None:
    """The place just past the first of the shallowest elements that end in `data[start:end]`, and its name.

    Of those, one whose name is among `names`, which spaces part, is preferred. The search ends early once
    nothing shallower has ended within `lookahead` bytes of such a one.
    """
