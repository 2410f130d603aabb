"""A user's loop over the lxml elements that `split` gives. Usage: elements.py INPUT OUTPUT"""

import sys

import reactag as rt

with open(sys.argv[2], "w", encoding="utf-8", buffering=1 << 20) as output:
    for book in rt.read(sys.argv[1]) | rt.split("book"):
        output.write(f"{book.get('key')} {book.findtext('title')}\n")
