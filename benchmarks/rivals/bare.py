"""libxml2's push parser with no callbacks and no output: the limit for one core. Usage: bare.py INPUT"""

import ctypes
import sys
from importlib.util import find_spec

XML_SAX2_MAGIC, XML_PARSE_HUGE = 0xDEEDBEAF, 1 << 19


class Handlers(ctypes.Structure):
    _fields_ = (("sax1", ctypes.c_void_p * 27), ("initialized", ctypes.c_uint), ("sax2", ctypes.c_void_p * 4))


libxml2 = ctypes.CDLL(find_spec("lxml.etree").origin)
libxml2.xmlCreatePushParserCtxt.restype = ctypes.c_void_p
handlers = Handlers(initialized=XML_SAX2_MAGIC)
parser = ctypes.c_void_p(libxml2.xmlCreatePushParserCtxt(ctypes.byref(handlers), None, None, 0, None))
libxml2.xmlCtxtSetOptions(parser, XML_PARSE_HUGE)
with open(sys.argv[1], "rb", buffering=0) as file:
    while data := file.read(256 << 10):
        if libxml2.xmlParseChunk(parser, data, len(data), 0):
            sys.exit("the input is ill-formed")
sys.exit(libxml2.xmlParseChunk(parser, None, 0, 1))
