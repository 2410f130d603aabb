"""Seeded documents, sound and damaged, that are full of what framing and repair must tell apart."""

PROLOGS = [
    b"",
    b"",
    b'<?xml version="1.0"?>\n',
    b'<?xml version="1.0" encoding="latin1"?>',
    b'\xef\xbb\xbf<?xml version="1.0"?>\r\n<!DOCTYPE a SYSTEM "a.dtd">\n',
    b'<!DOCTYPE a [<!ENTITY e "1<b>&#38;amp;</b>"><!-- \' --><!ATTLIST b d CDATA "4">]>',
    b"<!--c-->\n<?p?>",
]
NAMES = [b"a", b"b", b"p:c", "é".encode()]
ATTRIBUTES = [
    b"",
    b"",
    b' k="v>&amp;"',
    b"\n l='\"'",
    b' xmlns="u"',
    b' xmlns:p="v" p:k=""',
    b' xml:lang="en"',
]
LEAVES = [
    b"text", b" ", b"\n", b"\r\n", b"\r", "é🙂".encode(), b"]", b"]]", b"!", b"?", b"#", b"x" * 310, b"&lt;",
    b"&#65;", b"&#x1F642;", b"<![CDATA[<a>&]]]>", b"<![CDATA[]]>", b"<!--<?xml ?>-->", b"<!---->",
    b"<?p <!-- ??>", b"<?xml-stylesheet?>",
]  # fmt: skip
DAMAGE = [
    b"&", b"<", b">", b'"', b"'", b"\0", b"\x07", b"\xff", b"\xc3", b"]]>", b"<!--", b"-->", b"<![CDATA[",
    b"<?", b"<!", b"&e;", b"&nbsp;", b"&#55357;", b"&#55357;&#56898;", b"&#", b"</a>", b"<a>",
    b"/", b"<!DOCTYPE", *PROLOGS,
]  # fmt: skip


def element(random, depth=3):
    name = random.choice(NAMES)
    tag = b"<" + name + b"".join(sorted(set(random.choices(ATTRIBUTES, k=2))))
    if random.random() < 0.2:
        return tag + b"/>"
    content = [
        element(random, depth - 1) if depth and random.random() < 0.4 else random.choice(LEAVES)
        for _ in range(random.randrange(5))
    ]
    return tag + b">" + b"".join(content) + b"</" + name + b">"


def source(random):
    data = b"\n".join(random.choice(PROLOGS) + element(random) for _ in range(random.choice([1, 1, 3])))
    for _ in range(random.choice([0, 1, 1, 3])):
        at = random.randrange(len(data) + 1)
        data = data[:at] + random.choice(DAMAGE) + data[at + random.choice([0, 0, 1, 5]) :]
    return data


def cut(random, data):
    cuts = sorted(
        random.sample(range(len(data) + 1), random.randrange(len(data) + 1) // random.choice([1, 20]))
    )
    return [data[start:end] for start, end in zip([0, *cuts], [*cuts, len(data)], strict=True)]
