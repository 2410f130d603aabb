"""Random documents, and random rules each with the stylesheet that means the same."""

from xml.sax.saxutils import escape, quoteattr

NAMES = "abc"
MODES = (None, None, "m")


def document(random, depth=4):
    attributes = "".join(
        f' {name}="{random.randint(0, 3)}"' for name in random.sample("xy", random.randint(0, 2))
    )
    content = []
    for _ in range(random.randint(depth > 3, 4) if depth else random.randint(0, 1)):
        roll = random.random()
        if roll < 0.65 and depth:
            content.append(document(random, depth - random.randint(1, min(depth, 2))))
        else:
            content.append(random.choice(["1", "2", "10", "tü", " ", "<!--3-->", "<?p 1?>"]))
    name = random.choice(NAMES)
    return f"<{name}{attributes}>{''.join(content)}</{name}>"


class Paths:
    def __init__(self, random):
        self.random, self.choose = random, random.choice

    def test(self):
        return self.choose([*NAMES, *NAMES, "*", "*", "node()", "text()", "comment()"])

    def step(self, depth):
        step = self.test()
        if self.random.random() < 0.15:
            step += self.choose(
                ["[1]", "[2]", "[last()]", "[position() > 1]", "[last() - 1]", "[last() > 2]"]
            )
        if depth and self.random.random() < 0.3:
            step += f"[{self.truth(depth - 1)}]" + self.choose(["", "", "", "[1]", "[position() mod 2 = 0]"])
        return step

    def down(self, depth):
        path = self.choose(["", "", "", "", ".//", "./"]) + self.step(depth)
        if self.random.random() < 0.3:
            path += self.choose(["/", "/", "//"]) + self.step(depth)
        if self.random.random() < 0.05:
            return self.choose(["descendant::a[2]", "(.//b)[1]", "(a | b)[2]", "(a | c)/b", "*/self::a"])
        return f"{path} | {self.step(depth)}" if self.random.random() < 0.15 else path

    def attribute(self):
        owner = self.choose(
            ["", "", "", "", "*/", ".//", "../", "../../", "ancestor::a[1]/", "/*/", "ancestor::*/"]
        )
        return owner + self.choose(["@x", "@x", "@y", "@*"] + ["@*[. > 1]", "@*[2]"] * (owner in ("", "*/")))

    def nodes(self, depth):
        return self.choose([self.down, self.down, lambda _: self.attribute(), lambda _: "."])(depth)

    def number(self, depth):
        return self.choose(
            [
                lambda: f"count({self.nodes(depth)})",
                lambda: f"count({self.choose(['ancestor::*', 'ancestor::a', '..', 'ancestor-or-self::b'])})",
                lambda: f"sum({self.attribute()})",
                lambda: f"string-length({self.text(depth - 1)})",
                lambda: f"({self.number(depth - 1)}) {self.choose('+-*')} ({self.number(depth - 1)}) + 0",
                lambda: str(self.random.randint(0, 3)),
            ][0 if depth > 0 else -1 :]
        )()

    def text(self, depth):
        return self.choose(
            [
                lambda: f"concat({self.text(depth - 1)}, '-', {self.number(depth - 1)})",
                lambda: f"name({self.choose(['.', '..', '*', 'ancestor::*[2]', './/*[2]', '@*'])})",
                lambda: f"substring({self.text(depth - 1)}, 2)",
                lambda: f"normalize-space({self.nodes(depth)})",
                lambda: f"string({self.nodes(max(depth, 0))})",
            ][0 if depth > 0 else -1 :]
        )()

    def truth(self, depth):
        operator = self.choose(["=", "=", "!=", "<", ">=", ">"])
        literal = self.choose(["1", "2", "'1'", "'tü'", "''"])
        return self.choose(
            [
                lambda: f"({self.truth(depth - 1)}) {self.choose(['and', 'or'])} ({self.truth(depth - 1)})",
                lambda: f"not({self.truth(depth - 1)})",
                lambda: f"({self.nodes(depth)}) {operator} ({self.nodes(depth - 1)})",
                lambda: f"{self.number(depth)} {operator} {self.choose([literal, self.attribute()])}",
                lambda: f"contains({self.text(depth)}, '1')",
                lambda: f"{self.nodes(depth)}",
                lambda: self.choose(["ancestor::a", "parent::b", "self::a", "ancestor::b[c]", "../@x = 1"]),
                lambda: f"({self.nodes(depth)}) {operator} {literal}",
            ][0 if depth > 0 else -3 :]
        )()

    def pattern(self):
        start = self.choose(["", "", "", "", "", "/", f"{self.step(1)}/", f"{self.choose(NAMES)}//"])
        return start + self.step(self.choose([0, 1, 2]))


def _mode(mode):
    return f' mode="{mode}"' if mode else ""


def _sort(reverse):
    """libxml2's own document order can misplace a text that follows nested elements."""
    order = "descending" if reverse else "ascending"
    return f'<xsl:sort select="count(preceding::node() | ancestor::*)" data-type="number" order="{order}"/>'


class Templates:
    """Each method gives a piece of a template, and the same in XSLT."""

    def __init__(self, random):
        self.random, self.paths = random, Paths(random)

    def content(self, depth, mode):
        kinds = (
            [self.apply] * 4 + [self.copy, self.value, self.text] + [self.element, self.own] * 2 * bool(depth)
        )
        pieces = [self.random.choice(kinds)(depth, mode) for _ in range(self.random.randint(1, 3))]
        return tuple(map("".join, zip(*pieces, strict=True)))

    def apply(self, depth, _):
        path = self.random.choice(["node()", self.paths.down(1), self.paths.down(1)])
        mode, reverse = self.random.choice(MODES), self.random.random() < 0.15
        ours = (f"reverse({path})" if reverse else path) + (f" in {mode}" if mode else "")
        theirs = f"<xsl:apply-templates select={quoteattr(path)}{_mode(mode)}>{_sort(reverse)}"
        return f"{{{ours}}}", f"{theirs}</xsl:apply-templates>"

    def copy(self, depth, _):
        path = self.random.choice([".", self.paths.down(1)])
        copying = f'{_sort(False)}<xsl:copy-of select="."/>'
        return f"{{copy({path})}}", f"<xsl:for-each select={quoteattr(path)}>{copying}</xsl:for-each>"

    def expression(self):
        kinds = [self.paths.text, self.paths.number, lambda depth: f"boolean({self.paths.truth(depth)})"]
        return self.random.choice(
            [*kinds, lambda _: self.random.choice(["position()", "last() - position()"])]
        )(2)

    def value(self, depth, _):
        expression = self.expression()
        return f"{{{expression}}}", f"<xsl:value-of select={quoteattr(expression)}/>"

    def text(self, depth, _):
        return "t&amp;", "<xsl:text>t&amp;</xsl:text>"

    def attributes(self):
        if self.random.random() < 0.6:
            return "", ""
        name, expression = self.random.choice("xz"), self.expression()
        value = f"<xsl:value-of select={quoteattr(expression)}/>"
        return f' {name}="{{{expression}}}"', f'<xsl:attribute name="{name}">{value}</xsl:attribute>'

    def element(self, depth, mode):
        name, (tag, attributes), (ours, theirs) = (
            self.random.choice("aeb"),
            self.attributes(),
            self.content(depth - 1, mode),
        )
        if self.random.random() < 0.4:
            tag, attributes = tag + " {@*}", attributes + '<xsl:apply-templates select="@*"/>'
        return f"<{name}{tag}>{ours}</{name}>", f"<{name}>{attributes}{theirs}</{name}>"

    def own(self, depth, mode):
        (tag, attributes), (ours, theirs) = self.attributes(), self.content(depth - 1, mode)
        return (
            f"<*{tag}>{ours}</*>",
            f'<xsl:copy><xsl:apply-templates select="@*"/>{attributes}{theirs}</xsl:copy>',
        )


def rules(random):
    """The stylesheet tests its patterns as paths, so it rests on XPath alone."""
    templates, lines, cases = Templates(random), [], {mode: [] for mode in MODES}
    for _ in range(random.randint(1, 4)):
        mode, pattern = random.choice(MODES), templates.paths.pattern()
        ours, theirs = templates.content(2, mode) if random.random() < 0.85 else ("()", "")
        if random.random() < 0.1:
            mode, pattern, ours, theirs = (
                None,
                random.choice(["@x", "a/@*", "@y[. > 1]", "@*[../@y]"]),
                "()",
                "",
            )
        lines.append(f"{pattern}{f' in {mode}' if mode else ''} => {ours}")
        path = escape(pattern if pattern.startswith("/") else f"//{pattern}")
        cases[mode].append(f'<xsl:when test="count(. | {path}) = count({path})">{theirs}</xsl:when>')
    sheet = ""
    for mode, whens in cases.items():
        inside = "".join(f'<xsl:apply-templates select="{path}"{_mode(mode)}/>' for path in ("@*", "node()"))
        sheet += f"""<xsl:template match="@*|node()"{_mode(mode)}><xsl:choose><xsl:when test="false()"/>
            {"".join(whens)}<xsl:otherwise><xsl:copy>{inside}</xsl:copy></xsl:otherwise></xsl:choose></xsl:template>"""
    return "\n".join(
        lines
    ), sheet + '<xsl:template match="/"><all><xsl:apply-templates/></all></xsl:template>'
