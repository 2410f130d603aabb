# The numbers of `Op`, `Sort` and `Part` in program.py, in the same order. A test holds them together.

cdef enum:
    OP_NEXT = 1
    OP_NEXT_IN_TAG
    OP_NEXT_PAST_TAG
    OP_AGAIN
    OP_RETURN
    OP_BRANCH
    OP_PROBE
    OP_FAIL
    OP_PUSH
    OP_POP
    OP_ARRANGE
    OP_NEW
    OP_JOIN
    OP_SEAL
    OP_RELEASE
    OP_LISTEN
    OP_RECALL
    OP_LINK
    OP_COPY
    OP_COPY_SCOPED
    OP_RENAME
    OP_EMIT
    OP_WRITE
    OP_DEFER
    OP_ATTRIBUTES
    OP_WHOLE
    OP_STRING
    OP_NUMBER
    OP_PAYLOAD
    OP_NAME
    OP_ATTRIBUTE
    OP_HAS_ATTRIBUTE
    OP_TEXT_OF
    OP_NUMBER_OF
    OP_CALL
    OP_TO_NUMBER
    OP_TO_STRING
    OP_LENGTH
    OP_IS_BLANK
    OP_CONCAT
    OP_SAME_TEXT
    OP_CONTAINS
    OP_STARTS_WITH
    OP_ENDS_WITH
    OP_TRUTH
    OP_NOT
    OP_AND
    OP_OR
    OP_EQUAL
    OP_LESS
    OP_AT_MOST
    OP_ADD
    OP_SUBTRACT
    OP_MULTIPLY
    OP_DIVIDE
    OP_MODULO
    OP_DISCARD

cdef enum:
    SORT_HOLD = 1
    SORT_OUTPUT
    SORT_TEE
    SORT_PAST
    SORT_FIRST
    SORT_COUNT
    SORT_SUM
    SORT_LIST
    SORT_ANSWER

cdef enum:
    PART_WRITTEN = 1
    PART_LOCAL
    PART_URI
