"""Small random documents, in which the names that random paths ask for are likely to be found."""

NAMES = "abc"
NAMESPACES = {"p": "urn:p"}
_TEXTS = ["1", "1", "2", "10", "tü", " ", "1 2", "&amp;", "&#49;", "<![CDATA[2]]>", "<![CDATA[<]]>"]
_ASIDES = ["<!--3-->", "<?p 1?>", "<?q?>"]
_ENTITIES = "<!DOCTYPE r [<!ENTITY t '2'><!ENTITY e \"<b x='1'>1</b>2\">]>"
_ROOTS = ['xmlns:p="urn:p"', 'xmlns:q="urn:p" xmlns:p="urn:other"', 'xmlns="urn:d" xmlns:p="urn:p"']


def document(random, has_namespaces, children=4):
    """The root is always `r`. Some documents have entities, one of which holds markup."""
    declarations = random.choice(_ROOTS) if has_namespaces else ""
    # libxml2 puts the elements of an entity in no namespace when it builds a tree.
    has_entities = random.random() < 0.15 and "urn:d" not in declarations
    texts = _TEXTS + ["&t;", "&e;"] * has_entities
    prefixes = ["", "", "", "", "p:", "q:" if "xmlns:q" in declarations else ""] if has_namespaces else [""]

    def tag(name):
        attributes = random.sample(["x", "y", random.choice(prefixes) + "z"], random.choice([0, 1, 1, 2, 3]))
        return name + "".join(f' {each}="{random.randint(0, 3)}"' for each in attributes)

    def content(depth, count):
        return "".join(node(depth) for _ in range(count))

    def node(depth):
        roll = random.random()
        if roll > 0.7 or depth == 0:
            return random.choice(_ASIDES if roll > 0.94 else texts)
        name, below = (
            random.choice(prefixes) + random.choice(NAMES),
            depth - random.choice([1, 1, min(depth, 2)]),
        )
        own = ' xmlns:p="urn:p"' if has_namespaces and random.random() < 0.05 else ""
        return f"<{tag(name)}{own}>{content(below, random.randint(0, 4 if below else 1))}</{name}>"

    before = _ENTITIES if has_entities else random.choice(["", "", "", "", "<!--0-->"])
    return f"{before}<{tag('r')} {declarations}>{content(3, random.randint(children // 2, children))}</r>"
