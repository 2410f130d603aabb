"""Seeded documents that use all that the scanner knows: namespaces, a DTD's entities and defaults, UTF-8."""

from tests.reading import fuzzing

DECLARATIONS = [
    '<!ENTITY t "té\txt">', '<!ENTITY none "">',
    '<!ENTITY lt2 "&#38;#60;">', '<!ENTITY in "(&t;&none;]]\n)">',
    '<!ENTITY m "1<b k=\'&t;\'>2<!--c--></b>\n<?p q?><![CDATA[3]]>">', '<!ENTITY mm "&m;<a/>&m;">',
    '<!ENTITY ns "<q:c xmlns:q=\'w\' q:k=\'1\'/>">', '<!ENTITY open "<a>">', '<!ENTITY shut "</a><a>">',
    '<!ENTITY loop "x&loop;">', '<!ENTITY cr "a&#13;b">', '<!ENTITY % t "other">', '<!ENTITY r "]">',
    '<!ENTITY far SYSTEM "far.xml">', '<!ENTITY s "  a  b ">', '<!ENTITY q "\'&#34;">', '<!ENTITY bad "]]>">',
    '<!ATTLIST a k NMTOKENS #IMPLIED d CDATA " 4 ">', '<!ATTLIST a d CDATA "5" e (x|y) " x ">',
    '<!ATTLIST b xmlns CDATA "u" xml:lang CDATA #FIXED "en">', '<!ATTLIST b l ID #IMPLIED>',
    '<!ATTLIST p:c xmlns:p CDATA "v" p:d CDATA "é">', '<!ATTLIST é f CDATA "&amp;&#10;">',
    '<!ATTLIST é g NMTOKEN "not one">', '<!ELEMENT a ANY>', '<!-- <!ENTITY t "no"> -->',
]  # fmt: skip
ENTITIES = ["t", "t", "t", "none", "lt2", "in", "m", "mm", "ns", "s", "q", "r", "cr"]
FAULTY_ENTITIES = ["open", "shut", "loop", "far", "bad", "unknown"]
NAMES = ["a", "a", "b", "p:c", "q:c", "é", "xml:a", "n" * 31, "n" * 32, "n" * 33, "中" * 30, "a.b-c_·"]
KEYS = ["k", "l", "d", "p:k", "q:k", "xml:lang", "é", "k" * 40, "xmlnsx"]
NAMESPACES = ["xmlns", "xmlns:p", "xmlns:q"]
URIS = ["u", "v", "w", "not a uri", "u&amp;v", "é}"]
ODD_DECLARATIONS = [
    ' xmlns=""', ' xmlns:p=""', ' xmlns:xml="u"', ' xmlns:xml="http://www.w3.org/XML/1998/namespace"',
    ' xmlns:xmlns="u"', ' xmlns="http://www.w3.org/2000/xmlns/"', ' a:b:c="1"', ' :a="1"', ' p:1="1"',
]  # fmt: skip
CHARACTERS = [
    "x", "word ", " ", "  ", "\n", "\t", "\r\n", "\r", "é", "中文", "ก", "힣", "\ufffd", "，", "🙂",
    "\x7f\x85", "]", "]]x", ">", "-x", "?x", "x" * 29, "é" * 17, "&amp;", "&lt;", "&gt;", "&apos;", "&quot;",
    "&#32;", "&#10;", "&#xD;", "&#x1F642;", "&#" + "0" * 30 + "65;",
]  # fmt: skip
DAMAGE = [
    *fuzzing.DAMAGE, b"\xc0\x80", b"\xe0\x80\x80", b"\xed\xa0\x80", b"\xef\xbf\xbe", b"\x80",
    b"\xf4\x90\x80\x80", b"&#x1b;", b"&#0;", b"--", b"=", b" ", b":", b"<?XML ?>", b"<?a:b?>",
    b"\xef\xbb\xbf",
]  # fmt: skip


def characters(random, entities):
    def one():
        if entities and random.random() < 0.15:
            return f"&{random.choice(FAULTY_ENTITIES if random.random() < 0.03 else entities)};"
        return random.choice(CHARACTERS)

    return "".join(one() for _ in range(random.choice([0, 1, 2, 4, 12])))


def start_tag(random, name, entities, is_root):
    def space():
        return random.choice([" ", " ", " ", "\n", "\r\n  ", "\t", "\r"])

    in_values = [each for each in entities if each not in ("m", "mm", "ns")]
    pairs = [(key, characters(random, in_values)) for key in random.sample(KEYS, random.choice([0, 0, 1, 3]))]
    declared = random.choice([3, 3, 3, 1] if is_root else [0, 0, 0, 1, 2])
    pairs += [(key, random.choice(URIS)) for key in random.sample(NAMESPACES, declared)]
    random.shuffle(pairs)
    tag = f"<{name}"
    for key, value in pairs:
        quote, equals = random.choice('""\''), random.choice(["=", "=", "=", f"{space()}={space()}"])
        tag += f"{space()}{key}{equals}{quote}{value}{quote}"
    return (
        tag + random.choice(ODD_DECLARATIONS) * (random.random() < 0.03) + space() * (random.random() < 0.1)
    )


def element(random, entities, depth=3):
    name = random.choice(NAMES)
    tag = start_tag(random, name, entities, depth == 3)
    if random.random() < 0.2:
        return tag + "/>"
    content = []
    for _ in range(random.randrange(6)):
        form = random.choice(["{}", "{}", "{}", "<![CDATA[{}]]>", "<!--{}-->", "<?p {}?>"])
        is_element = depth and random.random() < 0.45
        content.append(
            element(random, entities, depth - 1) if is_element else form.format(characters(random, entities))
        )
    return f"{tag}>{''.join(content)}</{name}{random.choice(['', '', '', ' ', chr(10)])}>"


def document(random):
    declaration = random.choice(["", '<?xml version="1.0"?>\n', '<?xml version="1.1" encoding="UTF-8"?>'])
    if random.random() < 0.5:
        return declaration + element(random, [])
    subset = "\n".join(random.sample(DECLARATIONS, len(DECLARATIONS) - random.randrange(3)))
    external = random.choice(["", ' SYSTEM "absent.dtd"'])
    return f"{declaration}<!DOCTYPE a{external} [{subset}]>\n{element(random, ENTITIES)}"


def source(random):
    data = "\n".join(document(random) for _ in range(random.choice([1, 1, 1, 2]))).encode()
    for _ in range(random.choice([0, 0, 0, 1, 1, 2])):
        at = len(data) - int(len(data) * random.random() ** 2)
        data = data[:at] + random.choice(DAMAGE) + data[at + random.choice([0, 0, 1, 5]) :]
    return data
