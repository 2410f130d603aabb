"""An XSLT processor on the whole tree. Usage: with_xslt.py libxslt|saxon INPUT OUTPUT"""

import os
import sys

processor, source, target = sys.argv[1:]
sheet = os.path.join(os.path.dirname(__file__), "books.xsl")
if processor == "saxon":
    from saxonche import PySaxonProcessor

    with PySaxonProcessor(license=False) as saxon:
        executable = saxon.new_xslt30_processor().compile_stylesheet(stylesheet_file=sheet)
        executable.transform_to_file(source_file=source, output_file=target)
else:
    from lxml import etree

    tree = etree.parse(source, etree.XMLParser(huge_tree=True, collect_ids=False))
    result = etree.XSLT(etree.parse(sheet))(tree)
    result.write_output(target)
    os._exit(0)  # freeing the trees is no part of the job
