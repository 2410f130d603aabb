"""xml2arrow, streaming from its own thread into Parquet. Usage: with_xml2arrow.py INPUT OUTPUT"""

import os
import sys

from pyarrow import parquet
from xml2arrow import XmlToArrowParser

parser = XmlToArrowParser(os.path.join(os.path.dirname(__file__), "xml2arrow.yaml"))
reader = parser.parse_single_table(sys.argv[1])
with parquet.ParquetWriter(sys.argv[2], reader.schema) as writer:
    for batch in reader:
        writer.write_batch(batch)
