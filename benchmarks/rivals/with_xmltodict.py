"""xmltodict in its streaming mode. Usage: with_xmltodict.py INPUT OUTPUT"""

import sys

import xmltodict
from orjson import OPT_APPEND_NEWLINE, dumps


def publication(path, item):
    row = {
        "key": path[-1][1]["key"],
        "year": int(item["year"]),
        "title": item["title"],
        "authors": item["author"],
    }
    return output.write(dumps(row, option=OPT_APPEND_NEWLINE))


with open(sys.argv[1], "rb") as source, open(sys.argv[2], "wb", buffering=1 << 20) as output:
    xmltodict.parse(source, item_depth=2, item_callback=publication, force_list=("author",))
