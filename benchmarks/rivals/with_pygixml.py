"""pygixml, which streams whole records to JSON Lines in C++. Usage: with_pygixml.py INPUT OUTPUT"""

import sys

from pygixml import jsonify

jsonify.stream_jsonl(sys.argv[1], sys.argv[2], "book")
